package disk

import (
	"context"
	"time"
)

const (
	// flushInterval is for the changes that nobody asks to be made durable, such as a mark.
	flushInterval = 5 * time.Second
	longestPause  = 10 * time.Minute
)

func (s *Store) startSupervising() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop, s.stopped = stop, make(chan struct{})
	go s.supervise(ctx)
}

func (s *Store) stopSupervising() {
	s.stop()
	<-s.stopped
}

// supervise replaces each database that fails. The pauses grow, since a disk that is too
// small fails again each time that it has been filled.
func (s *Store) supervise(ctx context.Context) {
	defer close(s.stopped)
	d := s.db.Load()
	for pause := s.opts.firstPause; ; pause = min(2*pause, longestPause) {
		if d != nil {
			if s.watch(ctx, d); d.failure() == nil {
				return
			}
			s.report(d.failure())
			s.discard(d)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		var err error
		if d, err = s.restart(); err != nil {
			s.logError("the disk store is still failing", err)
		} else {
			s.opts.Logger.Info("the disk store has started again, empty", "folder", s.folder.path)
		}
	}
}

func (s *Store) watch(ctx context.Context, d *database) {
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.use((*database).flush)
		case <-d.alive.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// logError gives the message alone: pebble's errors would print their stacks.
func (s *Store) logError(message string, err error) {
	s.opts.Logger.Error(message, "folder", s.folder.path, "error", err.Error())
}

func (s *Store) report(failure error) {
	s.failures.Add(1)
	s.logError("the disk store has failed and is discarded; the cache continues in memory only", failure)
}

func (s *Store) discard(d *database) {
	s.mu.Lock()
	s.db.Store(nil)
	s.mu.Unlock()
	d.close()
	if err := s.folder.empty(); err != nil {
		s.logError("the disk store cannot be discarded", err)
	}
}

// restart holds the lock throughout, or a Sync could take the new database's seal away.
func (s *Store) restart() (d *database, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d, err = s.createDatabase(); err != nil {
		return nil, err
	}
	if err := s.introduce(d); err != nil {
		d.fail(err)
	}
	s.db.Store(d)
	return d, nil
}

func (s *Store) createDatabase() (*database, error) {
	if err := s.folder.empty(); err != nil {
		return nil, err
	}
	return openDatabase(s.folder, &s.opts)
}

// introduce tells a database of this process.
func (s *Store) introduce(d *database) error {
	err := d.change(func(b *batch) error {
		b.state.run = s.run
		return nil
	})
	if err == nil && s.schemes != nil {
		err = d.setSchemes(s.schemes)
	}
	if err == nil {
		err = d.flush()
	}
	return err
}
