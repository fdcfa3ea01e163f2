package proxy

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/socket"
	"github.com/esi-edge/edge/internal/store"
)

// reply is the deliver phase: it writes a visit's response, and answers its conditions and ranges.
type reply struct {
	visit *visit
	replyState

	lines  []byte // the header, before the route's edits
	edited []byte // and after them
	body   [][]byte
	joiner coding.Joiner
}

type replyState struct {
	w httpmsg.Responder
	// conditional is true if a GET or HEAD has conditions or asks for a range.
	conditional bool

	status     int
	coding     coding.Coding
	validators httpcache.Validators
	brief      int // how much of the lines a 304 takes
}

// reset reports false if one large response has made the buffers too large to keep.
func (re *reply) reset() (reusable bool) {
	re.replyState, re.body = replyState{}, re.emptyBody()
	return cap(re.lines) < 64<<10 && cap(re.body) < 8<<10
}

// emptyBody lets go of the body's slices, and returns the list for others.
func (re *reply) emptyBody() [][]byte {
	clear(re.body)
	return re.body[:0]
}

// begin writes the header of an object that is sent as it is, but in coding c.
func (re *reply) begin(a *engine.Answer, c coding.Coding) {
	o := a.Object
	re.beginHeader(o, c, o.Validators)
	if c != o.Coding {
		re.validators.ETag = o.WeakETag
	}
	if o.Shared {
		re.lines = strconv.AppendInt(append(re.lines, "Age: "...), int64(o.Policy.Age(re.visit.now)/time.Second), 10)
		re.lines = append(re.lines, "\r\n"...)
	}
	re.endHeader(a)
}

// beginHeader and endHeader write what plain and assembled responses have in common.
func (re *reply) beginHeader(o *store.Object, c coding.Coding, validators httpcache.Validators) {
	re.status, re.coding, re.validators = o.Status, c, validators
	re.lines = append(re.lines[:0], o.Lines[:o.BriefLength]...)
}

func (re *reply) endHeader(a *engine.Answer) {
	lines := re.lines
	lines = append(lines, a.OwnLines...)
	if re.validators.ETag != "" {
		lines = httpmsg.AppendLine(lines, "ETag", re.validators.ETag)
	}
	lines = a.Outcome.Append(append(lines, "Cache-Status: "...))
	as := &re.visit.assembly
	if a.Object.IsTemplate {
		lines = strconv.AppendInt(append(lines, "; includes="...), int64(as.includes), 10)
		lines = strconv.AppendInt(append(lines, "; fetched="...), as.fetched(), 10)
	}
	lines = append(lines, "\r\n"...)
	re.brief = len(lines)
	lines = append(lines, a.Object.Lines[a.Object.BriefLength:]...)
	if c := re.coding; c != coding.Identity && c != coding.Unknown {
		lines = httpmsg.AppendLine(lines, "Content-Encoding", c.String())
	}
	re.lines = lines
}

// header returns the lines as the visitor gets them. Every response from the cache or an origin
// passes through here; the edge's own error messages do not.
func (re *reply) header() []byte {
	route := re.visit.request.Route
	if route.Response.IsEmpty() {
		return re.lines
	}
	re.edited = route.AppendResponseLines(re.edited[:0], &re.visit.arena, re.lines)
	return re.edited
}

func (re *reply) send(status int, length int64, body [][]byte) {
	header := re.header()
	if re.visit.hasFetched() { // a hit is too quick to gain by it
		socket.LineUp()
	}
	re.w.Send(status, header, length, body)
}

func (re *reply) stream(status int, length int64, first []byte) io.Writer {
	return re.w.Stream(status, re.header(), length, first)
}

// sendBody sends the body, or the ranges of it that were asked for.
func (re *reply) sendBody() {
	length := lengthOf(re.body)
	if ranges, partial := re.ranges(length); partial {
		re.sendRanges(ranges, length)
	} else {
		re.send(re.status, length, re.body)
	}
}

func lengthOf(body [][]byte) (length int64) {
	for _, piece := range body {
		length += int64(len(piece))
	}
	return length
}

var conditions = httpmsg.NamesOf("If-None-Match", "If-Modified-Since", "Range", "If-Match", "If-Unmodified-Since")

// answerConditions sends a 304 or 412 if the request's conditions call for one.
func (re *reply) answerConditions(o *store.Object) (answered bool) {
	if !re.conditional || re.status/100 != 2 {
		return false
	}
	request, validators := re.visit.in.Header, re.validators
	if !httpcache.IsMarked(validators.ETag) { // it is if the origin is another edge
		request = httpcache.Unmarked(request)
	}
	if !o.IsTemplate && request.Has("If-Match") {
		validators.ETag = o.Original().Get("ETag")
		request = httpcache.WithStrongTag(request, validators.ETag)
	}
	switch status := httpcache.Precondition(request, &validators); status {
	case http.StatusNotModified:
		re.lines = re.lines[:re.brief]
		if re.visit.ruling.set != nil {
			re.visit.outlet.omitted = o.Lines[o.BriefLength:]
		}
		re.confirmCompressed(o)
		re.send(status, 0, nil)
	case http.StatusPreconditionFailed:
		re.sendUnmet(status, "a precondition (If-Match or If-Unmodified-Since) failed")
	default:
		return false
	}
	return true
}
