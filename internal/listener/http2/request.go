package http2

import (
	"slices"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/fields"
)

// head is a header block: a request's head, or its trailer.
type head struct {
	id         uint32 // zero between blocks
	endsStream bool
	began      time.Duration
	encoded    int
	fields.Section
}

// A block that is too large is still decoded, to keep the table in step and answer 431. Past
// maxBlock that is not worth it. Each of its frames counts as minFragment, which bounds their number.
const minFragment = 1 << 10

func (c *conn) maxBlock() int { return 2*c.opts.MaxHeadBytes + 64<<10 }

func (c *conn) beginHead(f *http2.HeadersFrame) {
	c.head = head{id: f.StreamID, endsStream: f.StreamEnded(), began: c.swept, Section: fields.Section{MaxBytes: c.opts.MaxHeadBytes, Header: c.head.Header[:0]}}
	if f.HasPriority() && f.Priority.StreamDep == f.StreamID {
		c.head.Problem = "the stream depends on itself"
	}
	c.decoder.SetEmitEnabled(true)
}

func (c *conn) continueHead(fragment []byte, last bool) (*stream, error) {
	c.head.encoded += max(len(fragment), minFragment)
	if c.head.encoded > c.maxBlock() {
		return nil, violation{http2.ErrCodeEnhanceYourCalm, c.head.TooLarge().Reason}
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

func (c *conn) addField(f hpack.HeaderField) {
	c.head.Add(f.Name, f.Value)
	if c.head.IsTooLarge() {
		c.decoder.SetEmitEnabled(false)
	}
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
	*req = httpmsg.Request{Scheme: c.socket.Scheme(), Proto: "HTTP/2.0", Peer: c.socket.Peer()}
	var length int64
	length, s.rejection = h.ReadRequest(req, h.endsStream)
	if s.rejection.Status == 0 && s.body != nil {
		s.body.expected = length
		if length != 0 {
			req.Body, req.BodyLength, req.Trailer = s.body, length, s.body.readTrailer
		}
	}
}
