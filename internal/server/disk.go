package server

import (
	"github.com/esi-edge/edge/fragcache/disk"
	"github.com/esi-edge/edge/internal/config"
)

// diskMemory is what the disk tier's database takes for its buffers and its block cache.
const diskMemory = 64 << 20

func (s *Server) openDisk(c *config.Config) (err error) {
	if s.disk, err = disk.Open(string(c.Disk), disk.Options{MaxBytes: int64(c.DiskSize), Logger: s.logger}); err != nil {
		return err
	}
	s.logger.Info("disk tier", "folder", c.Disk, "size", c.DiskSize.String(), "entries", s.disk.Stats().Entries)
	return nil
}

func (s *Server) closeDisk() {
	if s.disk == nil {
		return
	}
	if err := s.disk.Close(); err != nil {
		s.logger.Error("the disk store may still contain purged entries: remove its folder before the next start", "folder", s.started.Disk, "error", err)
	}
}
