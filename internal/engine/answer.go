package engine

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// Answer is the response to a request, from the cache or from the origin. Whoever gets one from
// [Engine.Obtain] closes it.
type Answer struct {
	Object  *store.Object
	Entry   *store.Entry // nil unless the object is stored
	Outcome httpcache.Outcome
	// Varies is true of a hit whose origin has put part of the request's header into its key.
	Varies bool

	// Stream is the body while the object has none, and Length is its length or -1.
	Stream io.ReadCloser
	Length int64
	Asked  Asked
	// Trailer is empty unless Stream comes straight from the origin.
	Trailer Trailer
	// OwnLines are header lines that are not stored, for the visitor who caused the fetch.
	OwnLines []byte
	// AmendedBy names those who have changed the response, if this request has fetched it.
	AmendedBy []string

	fill   *Fill   // if Stream is being stored
	hidden error   // the failure that a stale copy stands in for
	source *source // nil on the hit path, which would pay for each byte of it
}

// Form is what there is to do with an answer.
type Form uint8

// The forms.
const (
	Complete  Form = iota // the object has its body
	Template              // the object has its body, which is to be assembled
	Streaming             // the body is in Stream
	Upgraded              // Stream is an [io.ReadWriteCloser] to the origin
)

// Form tells the kinds of answer apart.
func (a *Answer) Form() Form {
	switch {
	case a.Object.IsTemplate:
		return Template
	case a.Stream == nil:
		return Complete
	case a.Object.Status == http.StatusSwitchingProtocols:
		return Upgraded
	}
	return Streaming
}

// Close lets go of the stream, if there is one. It may be called again.
func (a *Answer) Close() {
	if a.Stream != nil {
		a.Stream.Close()
		a.Stream = nil
	}
}

// Hidden returns the failure that a stale copy stands in for, or nil.
func (a *Answer) Hidden() error { return a.hidden }

// UnseenRead returns the object's counter if the origin has not seen this request, and else nil.
func (a *Answer) UnseenRead() *readcount.Counter {
	if o := &a.Outcome; o.Forward == httpcache.NotForwarded || o.Collapsed || o.Rescued {
		return a.Object.Reads
	}
	return nil
}

func (a *Answer) describe(r *Request) event.Answered {
	answered := event.Answered{Request: r.Describe(), Object: a.Object, Entry: a.Entry, Outcome: a.Outcome, Hidden: a.hidden}
	if a.fill != nil {
		answered.Fill = a.fill
	}
	return answered
}

var (
	errNotCached = httpmsg.Rejection{Status: http.StatusGatewayTimeout, Reason: "the request says only-if-cached, and nothing usable is stored"}
	errLoop      = httpmsg.Rejection{Status: http.StatusLoopDetected, Reason: "request loop: the origin forwards requests back to the edge"}

	errPartialTemplate = errors.New("the origin sent only a range (206) of a template")
)

// ErrNotShared is the failure of another node's request whose fetch could be of use to nobody else.
var ErrNotShared = errors.New("a fetch for one visitor is for their own node to make")

// StatusError is an origin's answer that counts as a failure.
type StatusError int

func (s StatusError) Error() string { return fmt.Sprintf("the origin answered %d", int(s)) }

// DescribeFailure says what a visitor may know of a failure to reach an origin: its kind, but no
// address or URL. The status is 0 for any other error.
func DescribeFailure(err error) (status int, reason string) {
	switch {
	case errors.Is(err, upstream.ErrRequestBody):
		return http.StatusBadRequest, upstream.ErrRequestBody.Error()
	case errors.Is(err, upstream.ErrOverloaded):
		return http.StatusServiceUnavailable, upstream.ErrOverloaded.Error()
	case errors.Is(err, upstream.ErrUnresolved):
		return http.StatusBadGateway, upstream.ErrUnresolved.Error()
	case errors.Is(err, upstream.ErrTimeout):
		return http.StatusGatewayTimeout, "the origin did not answer in time (origin_timeout)"
	case errors.Is(err, upstream.ErrHeadTooLarge):
		return http.StatusBadGateway, upstream.ErrHeadTooLarge.Error()
	}
	return 0, ""
}
