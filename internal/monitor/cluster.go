package monitor

import (
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

// Cluster is this node's view of its cluster.
type Cluster struct {
	Connected bool `json:"connected"`
	// Problem is why it is not.
	Problem string `json:"problem,omitempty"`
	// Lease is what is left of this node's lease.
	Lease time.Duration `json:"lease_ns"`
	// Delay is how long a heartbeat takes to come back.
	Delay        time.Duration `json:"delay_ns"`
	Edges        int           `json:"edges"`
	Applications int           `json:"applications"`
	Members      []Member      `json:"members,omitempty"`
	// Peering is nil unless this node shares fetches.
	Peering *Peering `json:"peering,omitempty"`
}

// Peering counts a node's requests to the owners of URLs, and those that it has answered as one.
type Peering struct {
	Asked int64 `json:"asked"`
	// Hits were answered from the owner's cache. Failed ones got no answer, and went to the origin.
	Hits     int64 `json:"hits"`
	Failed   int64 `json:"failed"`
	Answered int64 `json:"answered"`
}

// A Member is a node that may hold a lease.
type Member struct {
	Name string `json:"name"`
	// Kind is "edge" or "application".
	Kind string `json:"kind"`
	Self bool   `json:"self"`
	// Peer is nil unless both it and this node share fetches.
	Peer *Peer `json:"peer,omitempty"`
}

// A Peer is how a member stands with this node.
type Peer struct {
	Address string `json:"address"`
	// State is "up", "down" or "unlike", and Problem is why it is down.
	State   string `json:"state"`
	Problem string `json:"problem,omitempty"`
	// Share is the part of all URLs that it owns, from 0 to 1.
	Share float64 `json:"share"`
	// Asked counts this node's requests to it, and Hits those that it has answered from its cache.
	Asked int64 `json:"asked"`
	Hits  int64 `json:"hits"`
}

// ClusterOf returns a node's status as the page shows it.
func ClusterOf(status fleet.Status) *Cluster {
	c := &Cluster{Connected: status.Connected, Lease: status.Lease, Delay: status.Delay}
	if status.Err != nil {
		c.Problem = status.Err.Error()
	}
	for _, m := range status.Members {
		kind, count := "edge", &c.Edges
		if m.Tier == fleet.Application {
			kind, count = "application", &c.Applications
		}
		*count++
		c.Members = append(c.Members, Member{Name: m.ID.Name(), Kind: kind, Self: m.Self})
	}
	return c
}

// PurgeFromCluster describes an invalidation that another node has sent, and that has matched count
// entries here. It reports false for those that the page does not list: a node's own, which it lists
// with their real sender, those that HTTP itself causes, and those of one map.
func PurgeFromCluster(e *fleet.Entry, count int) (_ Purge, listed bool) {
	if e.From == 0 || e.EdgesOnly || e.Scope != "" {
		return Purge{}, false
	}
	return Purge{Time: time.Now(), Sender: e.From.Name(), Dialect: "cluster", Count: count}, true
}
