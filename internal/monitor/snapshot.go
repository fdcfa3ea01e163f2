package monitor

import "time"

// About is what does not change while a process runs.
type About struct {
	// Name tells this process from others, as a host name does.
	Name    string    `json:"name"`
	Version string    `json:"version,omitempty"`
	Started time.Time `json:"started"`
	// Application is true for the origin library, whose misses are computed and not fetched.
	Application bool `json:"application"`
	// Explains is true if v1/explain is served beside the monitor. It adds the view.
	Explains bool `json:"explains"`
}

// A Snapshot is the state at one moment. Counts run from the start of the process: the page
// plots the differences between snapshots. What is nil or empty is left out of the page.
type Snapshot struct {
	Pages     Lookups `json:"pages"`
	Fragments Lookups `json:"fragments"`
	// Latency is how long pages took, and OriginLatency how long the origin took.
	Latency       *Histogram `json:"latency,omitempty"`
	OriginLatency *Histogram `json:"origin_latency,omitempty"`
	// Saved is the time that the origin would have spent on the hits, and Spent the time that
	// it did spend on the rest.
	Saved time.Duration `json:"saved_ns"`
	Spent time.Duration `json:"spent_ns"`

	// Tiers are those in memory, which share Capacity.
	Tiers    []Tier `json:"tiers"`
	Capacity int64  `json:"capacity"`
	Disk     *Disk  `json:"disk,omitempty"`
	// Evicted and Purged count entries, and Purges the messages.
	Evicted int64 `json:"evicted"`
	Purged  int64 `json:"purged"`
	Purges  int64 `json:"purges"`

	Origins []Origin `json:"origins,omitempty"`
	Cluster *Cluster `json:"cluster,omitempty"`

	Certificates []Certificate `json:"certificates,omitempty"`
}

// Lookups counts requests by how they were answered. Each is in one count.
type Lookups struct {
	Hits int64 `json:"hits"`
	// Stale ones came from the cache too.
	Stale  int64 `json:"stale"`
	Misses int64 `json:"misses"`
	Passes int64 `json:"passes"`
	// Errors have failed at the edge, or were pages with a 5xx from the origin.
	Errors int64 `json:"errors"`
}

// A Histogram counts durations. Counts[i] is the number above Bounds[i-1] and up to Bounds[i].
// Counts has one more element, for those above the last bound.
type Histogram struct {
	Bounds []time.Duration `json:"bounds_ns"`
	Counts []int64         `json:"counts"`
}

// A Tier is a part of the memory, such as "hot" or "warm".
type Tier struct {
	Name    string `json:"name"`
	Entries int64  `json:"entries"`
	Bytes   int64  `json:"bytes"`
}

// Disk is the tier that outlives the process.
type Disk struct {
	Working  bool  `json:"working"`
	Entries  int64 `json:"entries"`
	Bytes    int64 `json:"bytes"`
	Capacity int64 `json:"capacity"`
}

// An Origin is one server of a pool.
type Origin struct {
	Address string `json:"address"`
	// Pool names the site or route that it serves, if there are several.
	Pool    string `json:"pool,omitempty"`
	Healthy bool   `json:"healthy"`
	// Failing is true if it answers, but only with server errors.
	Failing bool `json:"failing,omitempty"`
	// Detail is a few words more, such as why it is down.
	Detail string `json:"detail,omitempty"`
	// Tried is when all this was last learned, and is zero if the server has never been asked.
	Tried time.Time `json:"tried,omitzero"`
	// Checked is true if it has health checks. Otherwise only requests tell how it is.
	Checked bool `json:"checked,omitempty"`
}

// A Certificate is one that visitors get, or should get.
type Certificate struct {
	// Name is a host that it is for, or "default".
	Name string `json:"name"`
	// File is empty if the certificate is obtained by ACME.
	File string `json:"file,omitempty"`
	// State is "valid", "ending", "expired", "early" or "missing".
	State   string    `json:"state"`
	Expires time.Time `json:"expires,omitzero"`
	// Problem is why the last order failed, if it did.
	Problem string `json:"problem,omitempty"`
}
