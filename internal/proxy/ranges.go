package proxy

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

func (re *reply) asksForRange() bool {
	in := re.visit.in
	return re.conditional && in.Method == http.MethodGet && in.Header.Has("Range")
}

func (re *reply) ranges(length int64) (ranges []httpcache.ByteRange, partial bool) {
	if re.status != http.StatusOK || !re.asksForRange() {
		return nil, false
	}
	ranges, partial = httpcache.Ranges(re.visit.in.Header, &re.validators, length)
	if len(ranges) > 1 && re.coding != coding.Identity {
		return nil, false // clients would try to decode the multipart body
	}
	return ranges, partial
}

// sendRanges sends parts of the body, which has this length.
func (re *reply) sendRanges(ranges []httpcache.ByteRange, length int64) {
	if len(ranges) == 0 {
		re.sendUnsatisfiable(length)
		return
	}
	header := re.parsedLines()
	var body [][]byte
	if len(ranges) == 1 {
		header = header.With("Content-Range", ranges[0].ContentRange(length))
		body = appendRange(nil, re.body, ranges[0])
	} else {
		header, body = multipart(header, re.body, ranges, length)
	}
	re.lines = header.Without("Content-MD5", "Content-Digest").AppendLines(re.lines[:0])
	re.send(http.StatusPartialContent, lengthOf(body), body)
}

func (re *reply) sendUnsatisfiable(length int64) {
	re.sendUnmet(http.StatusRequestedRangeNotSatisfiable, "the range starts past the end",
		httpmsg.Field{Name: "Content-Range", Value: "bytes */" + strconv.FormatInt(length, 10)})
}

// sendUnmet answers a condition or a range that the response cannot meet. It keeps the fields that are not
// about the content: without those of CORS, a script on another origin could not even read the status.
func (re *reply) sendUnmet(status int, reason string, more ...httpmsg.Field) {
	kept := slices.DeleteFunc(httpmsg.ParseLines(nil, string(re.header())), func(f httpmsg.Field) bool {
		return !strings.HasPrefix(strings.ToLower(f.Name), "access-control-") && !f.IsAny("Cross-Origin-Resource-Policy",
			"Timing-Allow-Origin", "Strict-Transport-Security", "Set-Cookie", "Vary", "Via", "Cache-Status")
	})
	httpmsg.SendError(re.w, status, reason, append(kept, more...)...)
}

func multipart(header httpmsg.Header, whole [][]byte, ranges []httpcache.ByteRange, length int64) (httpmsg.Header, [][]byte) {
	boundary := rand.Text()
	var body [][]byte
	for _, r := range ranges {
		head := []byte("\r\n--" + boundary + "\r\n")
		if contentType, ok := header.Lookup("Content-Type"); ok {
			head = httpmsg.AppendLine(head, "Content-Type", contentType)
		}
		head = append(httpmsg.AppendLine(head, "Content-Range", r.ContentRange(length)), "\r\n"...)
		body = appendRange(append(body, head), whole, r)
	}
	return header.With("Content-Type", "multipart/byteranges; boundary="+boundary), append(body, []byte("\r\n--"+boundary+"--\r\n"))
}

func appendRange(out, whole [][]byte, r httpcache.ByteRange) [][]byte {
	var offset int64
	for _, piece := range whole {
		if from, to := max(r.Start-offset, 0), min(r.End-offset, int64(len(piece))); from < to {
			out = append(out, piece[from:to])
		}
		offset += int64(len(piece))
	}
	return out
}
