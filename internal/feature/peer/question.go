package peer

import (
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/wire"
)

// Peers speak HTTP/1.1 over TLS. A request's message is packed into one header, so that a GET can carry it,
// and a visitor's header lines arrive as they are.
const (
	fetchPath = "/fetch"
	probePath = "/probe"
	fencePath = "/fence"
	pushPath  = "/push"
	dropPath  = "/drop"

	messageHeader  = "Edge-Message"
	patienceHeader = "Edge-Patience"

	// MaxHeadBytes is for the listener. A request whose message would not fit goes to the origin.
	MaxHeadBytes    = 64 << 10
	maxMessageBytes = MaxHeadBytes*3/4 - 1<<10
)

var errUnsound = errors.New("the message holds what no peer writes")

// A question is a request that has been through the asker's rules and routes.
type question struct {
	likeness string
	// after is how far the owner must have applied the log.
	after fleet.Mark
	route route.Position
	// held is the digest of a body that the asker has already, or zero.
	held store.Digest
	// isPartial is true if the asker's visitor wants only the head, or a range.
	isPartial bool
	// request lacks its settings, its events, its site and its route.
	request *engine.Owned
}

func (q *question) encode() []byte {
	r, w := q.request, make(wire.Writer, 0, 1024)
	w = append(append(w, encodeMark(q.after)...), q.held[:]...)
	for _, n := range [...]int{q.route.Site, q.route.Route, int(r.Kind), int(r.For), r.Expected} {
		w.Uint(uint64(n))
	}
	for _, text := range [...]string{q.likeness, r.Host, r.Scope, r.Target, r.Variant, r.Unrewritten, r.ID} {
		w.String(text)
	}
	w.Bool(q.isPartial)
	w.Duration(r.Margin)
	w.Bytes(r.Client.AsSlice())
	r.Directives.Pack(&w)
	for _, quality := range r.Accept {
		w.Int(int64(quality))
	}
	writeHeader(&w, r.Header)
	return w
}

func decodeQuestion(message []byte) (*question, error) {
	in, r := wire.NewReader(message), new(engine.Owned)
	q := &question{after: readMark(&in), request: r}
	copy(q.held[:], in.Fixed(len(q.held)))
	q.route = route.Position{Site: int(in.Uint()), Route: int(in.Uint())}
	r.Kind, r.For, r.Expected = engine.Kind(in.Uint()), engine.Kind(in.Uint()), int(in.Uint())
	for _, text := range [...]*string{&q.likeness, &r.Host, &r.Scope, &r.Target, &r.Variant, &r.Unrewritten, &r.ID} {
		*text = string(in.Bytes())
	}
	q.isPartial, r.Margin = in.Bool(), in.Duration()
	r.Client, _ = netip.AddrFromSlice(in.Bytes())
	r.Directives.Unpack(&in)
	for i := range r.Accept {
		r.Accept[i] = int16(in.Int())
	}
	r.Method, r.Header, r.ViaPeer = http.MethodGet, readHeader(&in), true
	if !isRelayed(r.For) || r.Kind != r.For && !r.InBackground() {
		return nil, errUnsound
	}
	return q, in.Err()
}

// isRelayed leaves out the user context, which is one visitor's.
func isRelayed(kind engine.Kind) bool { return kind == engine.Page || kind == engine.Include }

func encodeMark(mark fleet.Mark) []byte {
	var w wire.Writer
	writePosition(&w, mark.Position)
	w.Uint(mark.Hash)
	return w
}

func readMark(in *wire.Reader) fleet.Mark {
	return fleet.Mark{Position: readPosition(in), Hash: in.Uint()}
}

func writePosition(w *wire.Writer, at fleet.Position) {
	w.Uint(at.Log)
	w.Uint(at.Sequence)
}

func readPosition(in *wire.Reader) fleet.Position {
	return fleet.Position{Log: in.Uint(), Sequence: in.Uint()}
}

func writeHeader(w *wire.Writer, header httpmsg.Header) {
	w.Uint(uint64(len(header)))
	for _, f := range header {
		w.String(f.Name)
		w.String(f.Value)
	}
}

// readHeader returns views of the message.
func readHeader(in *wire.Reader) httpmsg.Header {
	const usualFields = 64
	count := in.Uint()
	header := make(httpmsg.Header, 0, min(count, usualFields)+1)
	for ; count > 0 && in.Err() == nil; count-- {
		header = append(header, httpmsg.Field{Name: httpmsg.View(in.Bytes()), Value: httpmsg.View(in.Bytes())})
	}
	return header
}

// patienceIn returns how long the sender of a request waits for a sign of life.
func patienceIn(header httpmsg.Header) time.Duration {
	patience, _ := time.ParseDuration(header.Get(patienceHeader))
	return min(max(patience, 10*time.Millisecond), time.Minute)
}
