package build

import (
	"testing"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// Package config repeats these numbers, because it must not import what runs.
func TestTheDefaultsAreThoseOfTheLibraries(t *testing.T) {
	t.Parallel()
	c := config.Default()
	for name, same := range map[string]bool{
		"hot_entries":         c.HotEntries == fragcache.DefaultHotEntries,
		"disk_size":           c.DiskSize == disk.DefaultMaxBytes,
		"the least disk_size": config.MinDiskSize == disk.MinBytes,
		"cluster_name":        c.ClusterName == cluster.DefaultName,
		"cluster_lease":       time.Duration(c.ClusterLease) == cluster.DefaultLease,
		"cluster_retention":   time.Duration(c.ClusterRetention) == cluster.DefaultRetention,
		"cluster_log_size":    c.ClusterLogSize == cluster.DefaultMaxBytes,
	} {
		if !same {
			t.Errorf("%s differs", name)
		}
	}
}
