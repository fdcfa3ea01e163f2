// Package peer lets the nodes of a cluster share their fetches. Each URL has an owner among them. A
// node that misses asks the owner, which answers from its cache or fetches once for all.
//
// A question names how far the asker has applied the cluster's log, and the owner looks nothing up until
// it has come as far. The asker's own fence judges the answer by every later purge. So an
// owner that is behind cannot refill a node that is not.
package peer

import (
	"crypto/tls"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/proxy"
)

// Options configures [Peers]. All must be set.
type Options struct {
	// Address is where the other nodes reach this one.
	Address string
	// Patience is how long another node may be silent before it is given up on.
	Patience time.Duration
	// PushBytes returns the limit on a push.
	PushBytes func() int64

	Log    fleet.Log
	Proxy  *proxy.Proxy
	Pushes Pushes
}

// Peers is one node's dealings with the others.
type Peers struct {
	opts   Options
	engine *engine.Engine
	demand *adapt.Table[demand]
	paths  paths
	// pushed has when a push last replaced the copies of a key.
	pushed *adapt.Table[atomic.Pointer[time.Time]]

	credentials atomic.Pointer[credentials]
	view        atomic.Pointer[view]
	looking     sync.Mutex // so that one goroutine at a time replaces the view
	closed      bool
	refusals    rate.Sometimes
}

// Attach returns the peers of an engine. Configure must come before the first request, and Close after the last.
func Attach(e *engine.Engine, opts Options) *Peers {
	p := &Peers{opts: opts, engine: e, demand: adapt.NewTable[demand](watchedKeys), refusals: rate.Sometimes{Interval: time.Minute}}
	p.paths, p.pushed = paths{adapt.NewTable[run](watchedPaths)}, adapt.NewTable[atomic.Pointer[time.Time]](watchedKeys)
	p.view.Store(&view{})
	e.ChooseRelay(p.chooseOwner)
	e.OnVerdict(keepOnce)
	e.OnVerdict(func(r *engine.Request, _ *engine.Response, _ *engine.Verdict) { p.paths.noteStorable(r) })
	e.OnStore(p.dropIfPushedSince)
	return p
}

// Configure follows the start and each reload. It tells the cluster of the engine's settings.
func (p *Peers) Configure(token, clusterName string) {
	if current := p.credentials.Load(); current == nil || current.token != token {
		p.credentials.Store(newCredentials(token, clusterName))
	}
	p.opts.Log.Advertise(advert{p.opts.Address, p.engine.Settings().Likeness}.encode())
}

// TLS returns the configuration for the listener that the other nodes connect to.
func (p *Peers) TLS() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, SessionTicketsDisabled: true,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &p.credentials.Load().certificate, nil },
	}
}

// Withdraw tells the other nodes to stop asking this one.
func (p *Peers) Withdraw() { p.opts.Log.Advertise("") }

// Close ends the connections to the other nodes.
func (p *Peers) Close() {
	p.looking.Lock()
	defer p.looking.Unlock()
	p.closed = true
	for _, l := range p.view.Swap(&view{}).links {
		l.close()
	}
}

// keepOnce stores what is cold only at its owner, and a visitor's own copy only where they have asked.
func keepOnce(r *engine.Request, resp *engine.Response, v *engine.Verdict) {
	if r.ViaPeer {
		_, v.Transient = v.Describe(r)
	} else if resp.Relayed != nil {
		v.Transient = !resp.Relayed.Outcome.Kept
	}
}
