// Package upstream sends requests to origins: it looks up their names, chooses a server, bounds the
// connections, watches the time and repeats what is safe to repeat. A [Transport], from a
// sub-package, speaks the protocol.
package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Options configures a [Pool]. Zero values take the defaults below.
type Options struct {
	// MaxConnections bounds the requests in progress, and MaxQueue those waiting.
	MaxConnections, MaxQueue int
	Health                   HealthCheck
	Logger                   *slog.Logger
	// Now is the clock by which a server that is down is tried again. The default is [time.Now].
	Now func() time.Time
}

// The defaults of [Options].
const (
	DefaultMaxConnections = 4096
	DefaultMaxQueue       = 4096
)

// Request is what to ask of an origin.
type Request struct {
	Method, Target string
	Header         httpmsg.Header // with Host
	Body           io.Reader      // nil if there is none
	BodyLength     int64          // -1 if unknown
	// Trailer, unless it is nil, returns the fields that follow Body, once that has been read to its end.
	Trailer func() httpmsg.Header
	// Interim, unless it is nil, gets the 1xx responses other than 100 and 101.
	Interim Informer
	// Timeout bounds each wait for the origin: for a free connection, for the response
	// head, and between reads of the body.
	Timeout time.Duration

	isRepeat bool // a server has been sent it before
	atHand   bool
}

// HasBodyAtHand reports whether the body is small, and reading it cannot wait.
func (r *Request) HasBodyAtHand() bool { return r.atHand }

// Informer takes interim responses. Any goroutine may call it, even after its request has failed.
type Informer interface {
	// Inform must not wait. The header is its own.
	Inform(status int, header httpmsg.Header)
}

// Rebinder is a body that can outlive the context of its request.
type Rebinder interface {
	// Rebind lets the body go on until ctx ends instead, unless it has ended already. No read or
	// close may be in progress.
	Rebind(ctx context.Context)
}

// Response is an origin's answer, as soon as its head is in.
type Response struct {
	Status int
	// Header has every field, hop-by-hop ones included. It belongs to the caller.
	Header httpmsg.Header
	// Body must be closed. After a 101 it is an [io.ReadWriteCloser].
	Body   io.ReadCloser
	Length int64 // -1 if unknown
	// Rebinder is nil unless Body comes from an origin.
	Rebinder Rebinder
	// Arrived is true if the body has a length and has come whole, so that reading it cannot wait.
	Arrived bool
	// Trailer is set by the read of Body that reaches its end.
	Trailer httpmsg.Header
	// FramingInDoubt is true if the head has Transfer-Encoding beside Content-Length, or in HTTP/1.0. The
	// body may then not be what the origin meant. Its connection serves no other request.
	FramingInDoubt bool
}

// The failures that callers tell apart. Every failure of an origin wraps ErrFailed.
var (
	ErrFailed       = errors.New("the origin failed")
	ErrTimeout      = errors.New("timed out")
	ErrOverloaded   = errors.New("all connections are busy and the queue is full (max_connections, max_queue)")
	ErrHeadTooLarge = errors.New("the origin's response headers are too large (limits.response_head)")
	ErrUnresolved   = errors.New("the origin's name does not resolve")
	// ErrRefused is a [Transport]'s word that the server has not acted on a request, and never will.
	ErrRefused = errors.New("it refused the request without processing it")
	// ErrRequestBody is the visitor's failure, not the origin's.
	ErrRequestBody = errors.New("the request's body could not be read")
	// ErrUnsendable is not the origin's failure either.
	ErrUnsendable = errors.New("the request's method, target or header holds a byte that HTTP does not allow there")
)

// Server is one URL of a pool. It has either a Transport or a Host.
type Server struct {
	// Name stands for it in errors, in the log and in [State].
	Name      string
	Transport Transport
	// Host makes it stand for each address of a name.
	Host *Host
	// Rank is above 0 for a backup, which is asked only if no server of a lower rank is healthy, or
	// those that are have failed the request.
	Rank int
}

// server is one place that requests go to, with what the pool knows of it.
type server struct {
	target    *target
	address   netip.Addr // zero unless it has been looked up
	name      string
	transport Transport
	logger    *slog.Logger
	now       func() time.Time
	busy      atomic.Int64 // requests in progress
	health
}

// Pool is a set of interchangeable origin servers, and their backups.
type Pool struct {
	// servers are those that get requests. The list is replaced and never changed, so a request needs no lock.
	servers  atomic.Pointer[[]*server]
	turn     atomic.Uint32
	slots    chan struct{}
	queued   atomic.Int64
	maxQueue int64
	// mayRefuse is true if the start of each body must be kept for another try.
	mayRefuse bool
	opts      Options
	targets   []*target
	// firstLookups counts the names whose first lookup has not ended.
	firstLookups atomic.Int32
	// ranks is one more than the highest.
	ranks int64

	// mu guards the targets, and each change to a server's health. A request takes it only when it
	// fails, or is the first that a server answers.
	mu sync.Mutex
	// lookedUp is closed and replaced whenever a lookup ends.
	lookedUp chan struct{}

	open       context.Context // ends with Close
	stop       context.CancelFunc
	background sync.WaitGroup
}

// New returns a pool and starts its lookups and health checks, without waiting for them. A name starts
// with the addresses that an earlier pool has for it. The pool must be closed.
func New(servers []Server, opts Options, earlier ...*Pool) (*Pool, error) {
	if len(servers) == 0 {
		return nil, errors.New("an origin needs at least one URL")
	}
	opts.MaxConnections = cmp.Or(opts.MaxConnections, DefaultMaxConnections)
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	if opts.Now == nil {
		opts.Now = time.Now
	}
	p := &Pool{
		slots: make(chan struct{}, opts.MaxConnections), maxQueue: int64(cmp.Or(opts.MaxQueue, DefaultMaxQueue)),
		opts: opts, lookedUp: make(chan struct{}),
	}
	p.open, p.stop = context.WithCancel(context.Background())
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range servers {
		t := &target{Server: s, pool: p}
		p.targets, p.ranks = append(p.targets, t), max(p.ranks, int64(s.Rank)+1)
		if s.Host == nil {
			p.mayRefuse = p.mayRefuse || s.Transport.MayRefuse()
			t.servers = []*server{t.newServer(netip.Addr{})}
		} else {
			p.mayRefuse = p.mayRefuse || s.Host.Transport(netip.Addr{}).MayRefuse()
			t.startLookups(addressesIn(earlier, s.Host))
		}
		t.review()
	}
	return p, nil
}

// Close stops the lookups and health checks, and drops idle connections. Requests may go on.
func (p *Pool) Close() {
	p.mu.Lock()
	p.stop() // under the lock, so that nothing joins the background from here on
	p.mu.Unlock()
	p.background.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range p.targets {
		for _, s := range t.servers {
			s.transport.CloseIdle()
		}
	}
}

func (p *Pool) isClosed() bool { return p.open.Err() != nil }

// Do returns the response of one of the servers.
func (p *Pool) Do(ctx context.Context, req *Request) (*Response, error) {
	if !httpguts.ValidHeaderFieldName(req.Method) || req.Target == "" || strings.ContainsFunc(req.Target, endsTarget) {
		return nil, ErrUnsendable
	}
	if err := p.acquire(ctx, req.Timeout); err != nil {
		return nil, unsentError{err}
	}
	response, err := p.send(ctx, req)
	if err != nil {
		<-p.slots
	}
	return response, err
}

func endsTarget(r rune) bool { return r <= ' ' || r == 0x7f }

func (p *Pool) acquire(ctx context.Context, timeout time.Duration) error {
	if ctx.Err() != nil { // a transport might get the request out before it noticed
		return context.Cause(ctx)
	}
	select {
	case p.slots <- struct{}{}:
		return nil
	default:
	}
	queued := p.queued.Add(1)
	defer p.queued.Add(-1)
	if queued > p.maxQueue {
		return fmt.Errorf("%w: %w", ErrFailed, ErrOverloaded)
	}
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case p.slots <- struct{}{}:
		return nil
	case <-timer.C:
		return fmt.Errorf("%w: %w after %v in the queue for a connection (max_connections)", ErrFailed, ErrTimeout, timeout)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// choose returns the least busy server of the first [server.tier] that has one not yet tried, or nil if
// there is none. Equals take turns.
func (p *Pool) choose(tried []*server) *server {
	servers := *p.servers.Load()
	if len(servers) == 1 && len(tried) == 0 {
		return servers[0]
	}
	var best *server
	var bestLoad int64
	var skipped uint32
	first := uint64(p.turn.Add(1))
	for i := range uint64(len(servers)) {
		s := servers[(first+i)%uint64(len(servers))]
		load := s.load(int64(cap(p.slots)))
		if (best == nil || load < bestLoad) && !slices.Contains(tried, s) {
			best, bestLoad, skipped = s, load, uint32(i)
		}
	}
	if skipped > 0 { // or the server after one that is down would have both their turns
		p.turn.Add(skipped)
	}
	return best
}

func (p *Pool) hasUntried(tried []*server) bool {
	return slices.ContainsFunc(*p.servers.Load(), func(s *server) bool { return !slices.Contains(tried, s) })
}
