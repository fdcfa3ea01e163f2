package server

import "github.com/esi-edge/edge/internal/config"

// untilRestart returns c with the settings that a reload cannot change as they were at the
// start, and the keys of those that differ.
func untilRestart(old, c *config.Config) (inForce *config.Config, keys []string) {
	c = new(*c)
	keys = keep(keys, "listen", &c.Listen, old.Listen)
	keys = keep(keys, "admin", &c.Admin, old.Admin)
	keys = keep(keys, "cache_size", &c.CacheSize, old.CacheSize)
	keys = keep(keys, "pinned_size", &c.PinnedSize, old.PinnedSize)
	keys = keep(keys, "hot_entries", &c.HotEntries, old.HotEntries)
	keys = keep(keys, "disk", &c.Disk, old.Disk)
	keys = keep(keys, "disk_size", &c.DiskSize, old.DiskSize)
	keys = keep(keys, "cluster", &c.Clustering, old.Clustering)
	keys = keep(keys, "client_timeout", &c.ClientTimeout, old.ClientTimeout)
	keys = keep(keys, "idle_timeout", &c.IdleTimeout, old.IdleTimeout)
	keys = keep(keys, "log_format", &c.LogFormat, old.LogFormat)
	keys = keep(keys, "limits.request_head", &c.Limits.RequestHead, old.Limits.RequestHead)
	keys = keep(keys, "limits.connections", &c.Limits.Connections, old.Limits.Connections)
	return c, keys
}

func keep[T comparable](keys []string, key string, setting *T, old T) []string {
	if *setting == old {
		return keys
	}
	*setting = old
	return append(keys, key)
}
