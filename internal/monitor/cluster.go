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
}

// A Member is a node that may hold a lease.
type Member struct {
	Name string `json:"name"`
	// Kind is "edge" or "application".
	Kind string `json:"kind"`
	Self bool   `json:"self"`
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
