package metrics

import (
	"iter"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/certificates"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Sources has the figures that describe a state rather than count events.
type Sources struct {
	Cache      func() fragcache.Stats
	CacheBytes int64
	Origins    func() []upstream.State
	Reads      func() readcount.Stats
	// PiggybackQueue returns the number of responses that are listed to be asked about.
	PiggybackQueue func() int

	// Rules yields how often those of each name have acted.
	Rules func() iter.Seq2[string, int64]

	// Disk and Cluster are nil if the edge has none.
	Disk      func() disk.Stats
	DiskBytes int64
	Cluster   func() cluster.Stats
	// Peers counts the other nodes in a state. It is nil unless this one shares fetches.
	Peers func(state string) int64
	// Certificates is nil without TLS.
	Certificates func() []certificates.Status
}

func (m *Metrics) readSources() {
	s := &m.sources
	m.readGauge("edge_cache_entries", "Responses stored in memory.", func() int64 { return s.Cache().Entries })
	m.readGauge("edge_cache_bytes", "Memory used by stored responses, their indexes and their compressed copies.", func() int64 { return s.Cache().Bytes })
	m.readGauge("edge_cache_warm_entries", "Stored responses that are packed in the warm tier.", func() int64 { return s.Cache().WarmEntries })
	m.readGauge("edge_cache_warm_bytes", "Memory used by the warm tier.", func() int64 { return s.Cache().WarmBytes })
	m.readGauge("edge_cache_pinned_entries", "Pinned responses, which are never evicted.", func() int64 { return s.Cache().PinnedEntries })
	m.readGauge("edge_cache_pinned_bytes", "Memory used by pinned responses.", func() int64 { return s.Cache().PinnedBytes })
	m.readTotal("edge_cache_pins_refused_total", "Responses stored without their pin because pinned_size was full.", func() int64 { return s.Cache().PinsRefused })
	m.readGauge("edge_cache_saved_bytes", "Memory saved by storing equal bodies once.", func() int64 { return s.Cache().SavedBytes })
	m.readGauge("edge_cache_capacity_bytes", "The limit on edge_cache_bytes, set by cache_size.", func() int64 { return s.CacheBytes })
	m.readTotal("edge_cache_evictions_total", "Responses evicted to make room.", func() int64 { return s.Cache().Evictions })
	m.readTotal("edge_cache_invalidated_total", "Stored responses that a purge matched.", func() int64 { return s.Cache().Invalidated })

	m.readTotal("edge_reads_reported_total", "Counted reads that an origin has acknowledged.", func() int64 { return s.Reads().Reported })
	m.readGauge("edge_reads_waiting", "Counted reads that an origin has not yet acknowledged.", func() int64 { return s.Reads().Waiting })
	m.readTotal("edge_reads_lost_total", "Counted reads that will never be reported.", func() int64 { return s.Reads().Lost })
	m.readTotal("edge_read_report_failures_total", "Read reports that got no 2xx response.", func() int64 { return s.Reads().Failures })
	m.readGauge("edge_piggyback_entries", "Responses listed for piggybacked validation.", func() int64 { return int64(s.PiggybackQueue()) })

	m.readGauge("edge_origins_up", "Origin servers that are considered healthy.", s.countOrigins(true))
	m.readGauge("edge_origins_down", "Origin servers that fail their health checks, or have not answered since they failed.", s.countOrigins(false))
	if s.Disk != nil {
		m.readDisk(s)
	}
	if s.Cluster != nil {
		m.readCluster(s.Cluster)
	}
}

func (s *Sources) countOrigins(up bool) func() int64 {
	return func() (count int64) {
		for _, state := range s.Origins() {
			if (state.Fault == "") == up {
				count++
			}
		}
		return count
	}
}

func (m *Metrics) readDisk(s *Sources) {
	m.readFlag("edge_disk_up", "1 while the disk cache works.", func() bool { return s.Disk().Up })
	m.readGauge("edge_disk_entries", "Responses on disk, expired ones included.", func() int64 { return s.Disk().Entries })
	m.readGauge("edge_disk_bytes", "The size of the disk cache's files.", func() int64 { return s.Disk().Bytes })
	m.readGauge("edge_disk_capacity_bytes", "The limit on edge_disk_bytes, set by disk_size.", func() int64 { return s.DiskBytes })
	m.readGauge("edge_disk_backlog", "Changes waiting to be written to disk.", func() int64 { return s.Cache().DiskBacklog })
	m.readGauge("edge_disk_pending_purges", "Parts of purges that are final, and whose responses are yet to be swept from disk.", func() int64 { return s.Cache().DiskPending })
	m.readTotal("edge_disk_hits_total", "Responses read back from disk.", func() int64 { return s.Cache().DiskHits })
	m.readTotal("edge_disk_writes_total", "Records written to disk.", func() int64 { return s.Cache().DiskWrites })
	m.readTotal("edge_disk_skipped_total", "Records not written because the disk was behind.", func() int64 { return s.Cache().DiskSkipped })
	m.readTotal("edge_disk_failures_total", "Times that the disk cache was discarded.", func() int64 { return s.Disk().Failures })
}

func (m *Metrics) readCluster(stats func() cluster.Stats) {
	m.readFlag("edge_cluster_connected", "1 while this node follows the cluster's purge log.", func() bool { return stats().Connected })
	m.readSeconds("edge_cluster_lease_seconds", "Time left on this node's lease to serve from its cache.", func() time.Duration { return stats().Lease })
	m.readGauge("edge_cluster_edges", "Edges that may hold a lease, this one included.", func() int64 { return int64(stats().Edges) })
	m.readGauge("edge_cluster_applications", "Applications that may hold a lease.", func() int64 { return int64(stats().Applications) })
	m.readGauge("edge_cluster_lag_records", "Records of the purge log that this node knows of but has not applied.", func() int64 { return int64(stats().LagRecords) })
	m.readSeconds("edge_cluster_lag_seconds", "How long a heartbeat takes to come back through the log.", func() time.Duration { return stats().Lag })
	m.readGauge("edge_cluster_pending_purges", "This node's purges that wait for NATS or for other members.", func() int64 { return int64(stats().Pending) })
	m.readTotal("edge_cluster_flushes_total", "Times that the cache was emptied because it may have missed a purge.", func() int64 { return int64(stats().Flushes) })
}
