package peer

import (
	"github.com/cespare/xxhash/v2"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Ownership is by rendezvous hashing: each node scores each URL, and the highest score wins. A node that
// comes or goes changes no other node's score, so only its own share moves. Every node must compute the
// same, so a change here needs a new protocolVersion.

// A claimant is a node that can own URLs. Its link is nil if it is this one.
type claimant struct {
	seed uint64
	link *link
}

// seedOf goes by the address, which a node keeps when it restarts with its disk.
func seedOf(address string) uint64 { return xxhash.Sum64String(address) }

// ownerAmong returns nil if the owner is this node. It passes over the links that are not fit.
func ownerAmong(claimants []claimant, url uint64, isFit func(*link) bool) (owner *link) {
	var best uint64
	for _, c := range claimants {
		if score := mix(c.seed ^ url); score >= best && (c.link == nil || isFit(c.link)) {
			owner, best = c.link, score
		}
	}
	return owner
}

// mix is the last step of SplitMix64, after which every bit depends on every other.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// hashURL takes the name of a response in place of its key, whose fingerprint may differ between equal
// nodes. The order of parameters does not count, since it depends on whether a node has learned a cacheid yet.
func hashURL(r *engine.Request, name string) uint64 {
	path, query := httpmsg.SplitTarget(name)
	sum := mix(mix(xxhash.Sum64String(r.Scope))+xxhash.Sum64String(r.Variant)) + xxhash.Sum64String(path)
	for param := range httpmsg.Params(query) {
		sum += mix(xxhash.Sum64String(param.Raw))
	}
	return sum
}
