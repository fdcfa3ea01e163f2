package http2

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// head is a header block: a request's head, or its trailer.
type head struct {
	id         uint32 // zero between blocks
	endsStream bool
	began      time.Duration
	encoded    int
	size       int // as it would be in HTTP/1.1

	method, scheme, authority, path string
	hasPseudo                       bool
	fields                          httpmsg.Header
	problem                         string // the first thing that makes it malformed
}

// A block that is too large is still decoded, to keep the table in step and answer 431. Past
// maxBlock that is not worth it. Each of its frames counts as minFragment, which bounds their number.
const minFragment = 1 << 10

func (c *conn) maxBlock() int { return 2*c.opts.MaxHeadBytes + 64<<10 }

func (c *conn) beginHead(f *http2.HeadersFrame) {
	c.head = head{id: f.StreamID, endsStream: f.StreamEnded(), began: c.swept, fields: c.head.fields[:0]}
	if f.HasPriority() && f.Priority.StreamDep == f.StreamID {
		c.head.problem = "the stream depends on itself"
	}
	c.decoder.SetEmitEnabled(true)
}

func (c *conn) continueHead(fragment []byte, last bool) (*stream, error) {
	c.head.encoded += max(len(fragment), minFragment)
	if c.head.encoded > c.maxBlock() {
		return nil, violation{http2.ErrCodeEnhanceYourCalm, c.headTooLarge()}
	}
	_, err := c.decoder.Write(fragment)
	if err == nil && last {
		err = c.decoder.Close()
	}
	if err != nil {
		return nil, violation{http2.ErrCodeCompression, err.Error()}
	}
	if !last {
		return nil, nil
	}
	id := c.head.id
	c.head.id = 0
	return c.endHead(id)
}

// maxFields is needed beside the limit on bytes, since a field can be one byte on the wire.
const maxFields = 1000

func (c *conn) isTooLarge(h *head) bool {
	return h.size > c.opts.MaxHeadBytes || len(h.fields) > maxFields
}

func (c *conn) headTooLarge() string {
	return fmt.Sprintf("the request's headers are larger than %d bytes (limits.request_head), or more than %d", c.opts.MaxHeadBytes, maxFields)
}

func (c *conn) addField(f hpack.HeaderField) {
	h := &c.head
	h.size += len(f.Name) + len(": ") + len(f.Value) + len("\r\n")
	switch {
	case c.isTooLarge(h):
		c.decoder.SetEmitEnabled(false)
	case h.problem != "":
	case !httpguts.ValidHeaderFieldValue(f.Value):
		h.problem = "a header's value holds a control character"
	case f.IsPseudo():
		h.problem = h.addPseudo(f)
	default:
		h.problem = h.addRegular(f)
	}
}

func (h *head) addPseudo(f hpack.HeaderField) (problem string) {
	var value *string
	switch f.Name {
	case ":method":
		value = &h.method
	case ":scheme":
		value = &h.scheme
	case ":authority":
		value = &h.authority
	case ":path":
		value = &h.path
	}
	if value == nil || *value != "" || f.Value == "" || len(h.fields) > 0 {
		return "a pseudo-header is unknown, repeated, empty or late"
	}
	*value, h.hasPseudo = f.Value, true
	return ""
}

func (h *head) addRegular(f hpack.HeaderField) (problem string) {
	// The value is trimmed, or routes would see spaces that the origin does not.
	name, value := usualName(f.Name), httpmsg.TrimSpace(f.Value)
	if name == "" || name == "Te" && !strings.EqualFold(value, "trailers") {
		return fmt.Sprintf("HTTP/2 does not allow the header %.100q", f.Name)
	}
	h.fields = append(h.fields, httpmsg.Field{Name: name, Value: value})
	return ""
}

// endHead opens a stream, or takes the trailer of one that is open.
func (c *conn) endHead(id uint32) (*stream, error) {
	switch s := c.streams[id]; {
	case s != nil:
		s.onTrailer(&c.head)
	case id%2 == 0:
		return nil, violation{http2.ErrCodeProtocol, "a client's streams have odd numbers"}
	case id <= c.lastSeen && slices.Contains(c.reset, id):
		c.credit.spend(frameCost)
	case id <= c.lastSeen:
		return nil, violation{http2.ErrCodeProtocol, "a stream's number is not higher than the last one's"}
	case c.state >= draining, len(c.streams) >= maxStreams, c.handlers >= maxHandlers:
		c.lastSeen = id
		c.refuse(id, http2.ErrCodeRefusedStream)
	default:
		c.lastSeen, c.lastServed = id, id
		return c.open(id), nil
	}
	return nil, nil
}

// readRequest fills in the stream's request, or its rejection.
func (s *stream) readRequest(h *head) {
	c, req := s.conn, &s.request
	*req = httpmsg.Request{
		Method: h.method, Scheme: c.socket.Scheme(), Host: h.authority, Target: h.path, Proto: "HTTP/2.0",
		Header: h.fields, Peer: c.socket.Peer(),
	}
	if c.isTooLarge(h) {
		s.rejection = httpmsg.Rejection{Status: http.StatusRequestHeaderFieldsTooLarge, Reason: c.headTooLarge()}
		return
	}
	length, framing := readFraming(req, h.endsStream)
	problem := cmp.Or(h.problem, checkPseudo(h), framing)
	if problem == "" && req.Method != http.MethodConnect { // which the handler refuses
		problem = req.CheckTarget()
	}
	if problem != "" {
		s.rejection = httpmsg.Rejection{Status: http.StatusBadRequest, Reason: problem}
		return
	}
	if s.body != nil {
		s.body.expected = length
		if length != 0 {
			req.Body, req.BodyLength, req.Trailer = s.body, length, s.body.readTrailer
		}
	}
}

func checkPseudo(h *head) (problem string) {
	switch {
	case !httpguts.ValidHeaderFieldName(h.method):
		return "the method is missing or malformed"
	case h.method == http.MethodConnect && h.scheme == "" && h.path == "":
		return ""
	case h.scheme != "https" && h.scheme != "http":
		return "the :scheme is neither http nor https"
	// A whole URL would name another host than the one that a proxy in front has checked.
	case !strings.HasPrefix(h.path, "/") && h.path != "*", strings.IndexByte(h.path, '\t') >= 0:
		return "the :path does not start with a slash, or holds a tab"
	}
	return ""
}

// readFraming checks the fields by which an HTTP/1.1 origin would tell where the request goes and
// where it ends. The length is -1 if it is not stated.
func readFraming(req *httpmsg.Request, bodiless bool) (length int64, problem string) {
	length = -1
	for _, f := range req.Header {
		switch f.Name {
		case "Host":
			req.Host = cmp.Or(req.Host, f.Value)
			if !strings.EqualFold(req.Host, f.Value) {
				return 0, "the request names two hosts"
			}
		case "Content-Length":
			stated, err := strconv.ParseUint(f.Value, 10, 63)
			if length >= 0 || err != nil || bodiless && stated > 0 {
				return 0, "the Content-Length is repeated, malformed or not the body's"
			}
			length = int64(stated)
		}
	}
	return length, ""
}
