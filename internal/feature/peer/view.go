package peer

import (
	"cmp"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/wire"
)

// protocolVersion is in each advert. Nodes ask only those that have the same.
const protocolVersion = 1

// An advert is what a node's heartbeats say of it.
type advert struct{ address, likeness string }

func (a advert) encode() string {
	var w wire.Writer
	w.String(a.address)
	w.Uint(protocolVersion)
	w.String(a.likeness)
	return string(w)
}

// decodeAdvert leaves the address empty for a member that is no peer, and the likeness for one of another version.
func decodeAdvert(text string) (a advert) {
	in := wire.NewReader([]byte(text))
	a.address = string(in.Bytes())
	if in.Uint() == protocolVersion {
		a.likeness = string(in.Bytes())
	}
	return a
}

// A view is the cluster as this node has last seen it. It does not change.
type view struct {
	taken       time.Time
	likeness    string
	credentials *credentials
	// claimants are this node and those like it, and links lead to the latter, by address.
	claimants []claimant
	links     map[string]*link
	// unlike has the addresses of the other peers, and addresses those of all, by member.
	unlike    []string
	addresses map[fleet.NodeID]string
	// doubled is since when another member has had this node's address, or zero.
	doubled time.Time
}

// viewLifetime keeps a burst of misses from reading the list of members for each.
const viewLifetime = 20 * time.Millisecond

// look returns a recent view.
func (p *Peers) look() *view {
	if v := p.view.Load(); p.isCurrent(v) {
		return v
	}
	p.looking.Lock()
	defer p.looking.Unlock()
	if v := p.view.Load(); p.isCurrent(v) || p.closed {
		return v
	}
	return p.takeView(p.opts.Log.Status().Members)
}

func (p *Peers) isCurrent(v *view) bool {
	return time.Since(v.taken) < viewLifetime && v.likeness == p.engine.Settings().Likeness && v.credentials == p.credentials.Load()
}

// takeView needs the lock.
func (p *Peers) takeView(members []fleet.MemberStatus) *view {
	last := p.view.Load()
	v := &view{
		taken: time.Now(), likeness: p.engine.Settings().Likeness, credentials: p.credentials.Load(),
		claimants: []claimant{{seed: seedOf(p.opts.Address)}}, links: map[string]*link{}, addresses: map[fleet.NodeID]string{},
	}
	// Two members have one address during an upgrade, and just after a crash.
	processes := map[string][]fleet.NodeID{}
	for _, m := range members {
		a := decodeAdvert(m.Advert)
		if a.address == "" {
			continue
		}
		v.addresses[m.ID] = a.address
		switch {
		case m.Self:
		case a.address == p.opts.Address:
			v.doubled = cmp.Or(last.doubled, v.taken)
		case a.likeness == v.likeness:
			processes[a.address] = append(processes[a.address], m.ID)
		default:
			v.unlike = append(v.unlike, a.address)
		}
	}
	for address, ids := range processes {
		// A new process does not answer for the failures of the last.
		l := last.links[address]
		if l == nil || l.credentials != v.credentials || !slices.Equal(l.processes, ids) {
			l = p.newLink(address, ids, v.credentials)
		}
		v.links[address], v.claimants = l, append(v.claimants, claimant{seedOf(address), l})
	}
	for address, l := range last.links {
		if v.links[address] != l {
			l.close()
		}
	}
	p.warnOfChanges(last, v)
	p.view.Store(v)
	return v
}

func (p *Peers) warnOfChanges(last, v *view) {
	if len(v.unlike) > 0 && len(last.unlike) == 0 {
		p.engine.Logger.Warn("no fetch is shared with nodes whose routes, rules or origins differ from this one's", "peers", v.unlike)
	}
	if v.isDoubled() && !last.isDoubled() {
		p.engine.Logger.Warn("another node has this one's cluster_peer, so the two share no fetch: give each its own machine's address", "address", p.opts.Address)
	}
}

// isDoubled allows for an upgrade, and for the longest lease of a process that has crashed.
func (v *view) isDoubled() bool {
	return !v.doubled.IsZero() && v.taken.Sub(v.doubled) > 90*time.Second
}

// State is how a peer stands with this node.
type State string

// The states.
const (
	Up     State = "up"
	Down   State = "down"   // it is avoided until it answers again
	Unlike State = "unlike" // it has another configuration
)

// Status is one member that has a peer address, which may be this node.
type Status struct {
	Address string
	State   State
	// Problem is why it is down.
	Problem string
	// Share is the part of all URLs that this node takes it to own.
	Share float64
	// Asked counts this node's requests to it, and Hits those that it has answered from its cache.
	Asked, Hits int64
}

// Statuses describes the members that are peers.
func (p *Peers) Statuses() map[fleet.NodeID]Status {
	v, owners := p.look(), 1
	for _, l := range v.links {
		if l.isUp() {
			owners++
		}
	}
	all := map[fleet.NodeID]Status{}
	for id, address := range v.addresses {
		s := Status{Address: address, State: Up, Share: 1 / float64(owners)}
		switch l := v.links[s.Address]; {
		case l != nil:
			s.Asked, s.Hits = l.asked.Load(), l.hits.Load()
			if problem := l.problem.Load(); problem != nil {
				s.State, s.Problem, s.Share = Down, *problem, 0
			}
		case s.Address != p.opts.Address:
			s.State, s.Share = Unlike, 0
		}
		all[id] = s
	}
	return all
}
