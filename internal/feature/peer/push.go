package peer

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/invalidator"
)

// A push is stored by its URL's owner, and the other nodes drop their copies. Which node that is
// cannot be known before rendering, so a fence holds the fences of all. The owner then judges a push as
// if it had got it directly: by its own purges, and by the fetches and pushes that it has had since.

// Pushes takes the pushes that are stored on this node.
type Pushes interface {
	invalidator.PushTarget
	// Gave reports whether a fence is its own.
	Gave(invalidator.Fence) bool
	// Describe returns the request that a pushed response answers, and how the response has it keyed.
	Describe(*invalidator.Response) (*engine.Owned, engine.Keying, error)
}

// Fence implements [invalidator.PushTarget]. It is this node's, and then "~ADDRESS=FENCE" for each peer that has answered.
func (p *Peers) Fence() invalidator.Fence {
	var mu sync.Mutex
	all := []string{string(p.opts.Pushes.Fence())}
	p.withEach(func(l *link) {
		if fence, err := l.exchange(l.open, fencePath, nil, nil); err == nil {
			mu.Lock()
			defer mu.Unlock()
			all = append(all, l.address+fenceMark+string(fence))
		}
	})
	return invalidator.Fence(strings.Join(all, fenceSeparator))
}

// Neither an address nor a fence has these.
const fenceSeparator, fenceMark = "~", "="

func (p *Peers) withEach(do func(*link)) {
	var calls sync.WaitGroup
	for _, l := range p.look().links {
		if l.isUp() {
			calls.Go(func() { do(l) })
		}
	}
	calls.Wait()
}

var errNoLease = errors.New("this node has no lease, so it cannot tell which node owns the URL: try again when the broker is back")

// Push implements [invalidator.PushTarget].
func (p *Peers) Push(fence invalidator.Fence, pushed invalidator.Response) error {
	own, others, _ := strings.Cut(string(fence), fenceSeparator)
	r, keying, err := p.opts.Pushes.Describe(&pushed)
	if err != nil || r.Bypass != httpcache.Storable || !p.opts.Pushes.Gave(invalidator.Fence(own)) {
		return p.opts.Pushes.Push(invalidator.Fence(own), pushed) // which says what is wrong
	}
	name, isVisitorsOwn := keying.Describe(&r.Request)
	if isVisitorsOwn {
		return p.opts.Pushes.Push(invalidator.Fence(own), pushed)
	}
	if p.opts.Log.Status().Lease == 0 {
		return errNoLease
	}
	fences := map[string]invalidator.Fence{}
	for item := range strings.SplitSeq(others, fenceSeparator) {
		address, fence, _ := strings.Cut(item, fenceMark)
		fences[address] = invalidator.Fence(fence)
	}
	owner, err := p.pushToOwner(hashURL(&r.Request, name), invalidator.Fence(own), fences, &pushed)
	// After any other refusal the owner has dropped its copy.
	if refusal, ok := errors.AsType[*invalidator.NotStoredError](err); ok && hasLostRace(httpcache.Refusal(refusal.Reason)) {
		return err
	}
	if owner != nil {
		p.dropCopies(&r.Request, keying)
	}
	pushed.Body = nil
	message := encodePush("", &pushed)
	p.withEach(func(l *link) {
		if l != owner {
			_, _ = l.exchange(l.open, dropPath, nil, message) // one that fails keeps its copy until that is purged or expires
		}
	})
	return err
}

func hasLostRace(why httpcache.Refusal) bool {
	return why == httpcache.RefusedPurged || why == purgeapi.Superseded
}

// pushToOwner goes on to the next owner after one that fails. It returns nil for this node.
func (p *Peers) pushToOwner(url uint64, own invalidator.Fence, fences map[string]invalidator.Fence, pushed *invalidator.Response) (*link, error) {
	for {
		// A node that has given no fence has joined since, or was down. What it fetches is newer than the push.
		owner := ownerAmong(p.look().claimants, url, func(l *link) bool { return l.isUp() && fences[l.address] != "" })
		if owner == nil {
			return nil, p.opts.Pushes.Push(own, *pushed)
		}
		reply, err := owner.exchange(owner.open, pushPath, nil, encodePush(fences[owner.address], pushed))
		if err != nil {
			delete(fences, owner.address)
			continue
		}
		if in := wire.NewReader(reply); in.More() {
			return owner, &invalidator.NotStoredError{URL: pushed.URL, Reason: string(in.Bytes()), Detail: string(in.Bytes())}
		}
		return owner, nil
	}
}

// takePush returns nothing if it has stored the response, and otherwise why not.
func (p *Peers) takePush(body io.Reader) ([]byte, error) {
	fence, pushed, err := p.readPush(body)
	if err != nil {
		return nil, err
	}
	err = p.opts.Pushes.Push(fence, pushed)
	if err == nil {
		return nil, nil
	}
	refusal, ok := errors.AsType[*invalidator.NotStoredError](err)
	if !ok {
		refusal = &invalidator.NotStoredError{Reason: string(httpcache.RefusedPurged), Detail: "its owner has restarted since the fence"}
	}
	var w wire.Writer
	w.String(refusal.Reason)
	w.String(refusal.Detail[:min(len(refusal.Detail), 1<<10)])
	return w, nil
}

func (p *Peers) takeDrop(body io.Reader) error {
	_, pushed, err := p.readPush(body)
	if err != nil {
		return err
	}
	// What this node cannot route, it has no copy of.
	if r, keying, err := p.opts.Pushes.Describe(&pushed); err == nil {
		p.dropCopies(&r.Request, keying)
	}
	return nil
}

// dropCopies drops what a push has replaced at its owner. It does not go through the fence, whose history
// every later push under the same fence would have to search.
func (p *Peers) dropCopies(r *engine.Request, keying engine.Keying) {
	_, key, _ := keying.Keys(r)
	p.pushed.Get(key).Store(new(p.engine.Now()))
	p.engine.Forget(key)
	p.engine.Forget(p.engine.Locate(r).Key) // the copy here may be keyed otherwise than the push is
}

// dropIfPushedSince keeps a fetch that was in flight during a push from bringing the old response back.
func (p *Peers) dropIfPushedSince(f *engine.Fill, _ *store.Object, refused error) {
	if last := p.pushed.Find(f.Verdict.Key); last != nil && refused == nil && f.Request.Kind != engine.Push {
		if at := last.Load(); at != nil && f.Response.Sent.Before(*at) {
			p.engine.Forget(f.Verdict.Key)
		}
	}
}

func encodePush(fence invalidator.Fence, pushed *invalidator.Response) []byte {
	var w wire.Writer
	w.String(string(fence))
	w.String(pushed.URL)
	w.Uint(uint64(pushed.Status))
	writeHeader(&w, httpmsg.FromHTTP(pushed.RequestHeader))
	writeHeader(&w, httpmsg.FromHTTP(pushed.Header))
	return append(w, pushed.Body...)
}

func (p *Peers) readPush(body io.Reader) (_ invalidator.Fence, pushed invalidator.Response, _ error) {
	if body == nil {
		return "", pushed, errUnsound
	}
	limit := p.opts.PushBytes()
	message, err := io.ReadAll(io.LimitReader(body, limit+1))
	if err != nil {
		return "", pushed, err
	}
	if int64(len(message)) > limit {
		return "", pushed, errors.New("the push is larger than its limits.gateway_request")
	}
	in := wire.NewReader(message)
	fence := invalidator.Fence(in.Bytes())
	pushed = invalidator.Response{URL: string(in.Bytes()), Status: int(in.Uint()), RequestHeader: http.Header{}, Header: http.Header{}}
	readHeader(&in).Clone().AddTo(pushed.RequestHeader)
	readHeader(&in).Clone().AddTo(pushed.Header)
	pushed.Body = in.Rest()
	return fence, pushed, in.Err()
}
