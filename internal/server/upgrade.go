package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/handover"
)

// This file has both sides of an upgrade, whose steps are those of [handover.Step].

const (
	// upgradePatience is how long a new process has for its start.
	upgradePatience = 30 * time.Second
	// leasePatience is how long it waits for its cluster, without which it would pass every request.
	leasePatience = time.Second
)

// Upgrade starts a program as this server's successor, and returns once that is serving. Shutdown must
// follow. After an error this server goes on as it was.
func (s *Server) Upgrade(ctx context.Context, program string) (*os.Process, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Load() || s.successor.Load() != nil {
		return nil, errors.New("the server is shutting down")
	}
	if err := s.outlivePredecessor(ctx); err != nil {
		return nil, err
	}
	s.logger.Info("upgrading", "program", program)
	ctx, cancel := context.WithTimeoutCause(ctx, upgradePatience, fmt.Errorf("the new process has not started within %v", upgradePatience))
	defer cancel()
	next, err := handover.Start(program, s.sockets.Sockets)
	if err != nil {
		return nil, err
	}
	if err := s.handOver(ctx, next); err != nil {
		return nil, err
	}
	s.successor.Store(next)
	s.stopCertificates()
	s.logger.Info("upgraded", "pid", next.Process.Pid)
	return next.Process, nil
}

// outlivePredecessor keeps a third process from serving while the first still does, since no link
// would join those two.
func (s *Server) outlivePredecessor(ctx context.Context) error {
	if s.opts.Predecessor == nil {
		return nil
	}
	select {
	case <-s.opts.Predecessor.Gone():
		return nil
	default:
	}
	s.logger.Info("the upgrade waits until the process before this one has finished its requests")
	select {
	case <-s.opts.Predecessor.Gone():
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// handOver is the old process's side.
func (s *Server) handOver(ctx context.Context, next *handover.Successor) error {
	if err := next.Await(ctx, handover.Prepared); err != nil {
		return next.Abandon(err)
	}
	// Until the successor has a cache, purges reach it through the disk. Having a sibling already
	// makes a purge of each forced refresh, whose new copy might not get there.
	s.purges.ShareWith(func(context.Context, *fleet.Entry) (int, error) { return 0, nil })
	loan, err := s.lendDisk()
	if err == nil {
		next.Say(handover.Released)
		err = next.Await(ctx, handover.Ready)
	}
	linked := err == nil
	if linked {
		next.OnPurge(s.purges.ApplyShared)
		s.purges.ShareWith(func(ctx context.Context, e *fleet.Entry) (int, error) {
			matched, err := next.Purge(ctx, e)
			return matched, duringUpgrade(err)
		})
		s.handOverHTTP3(next.Packets)
		next.Say(handover.Linked)
		err = next.Await(ctx, handover.Serving)
	}
	if err == nil {
		loan.Forfeit()
		return nil
	}
	err = next.Abandon(err)
	s.handOverHTTP3(nil)
	s.purges.ShareWith(nil)
	loan.Reclaim(linked)
	return err
}

// lendDisk always returns a loan, which may be of nothing.
func (s *Server) lendDisk() (cold.Loan, error) {
	if s.disk == nil {
		return noLoan{}, nil
	}
	s.engine.Cache.WriteBack()
	loan, err := cold.StoreOf(s.disk).Lend()
	if err != nil {
		return noLoan{}, err
	}
	return loan, nil
}

type noLoan struct{}

func (noLoan) Forfeit()     {}
func (noLoan) Reclaim(bool) {}

func duringUpgrade(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the purge may not have reached the other process of an upgrade, so send it again: %w", err)
}

// takeOver is the new process's side, in place of apply and serve. It lets the old process keep the
// disk until little else can fail.
func (s *Server) takeOver(c *config.Config, previous *handover.Link) error {
	if _, err := Check(c); err != nil {
		return err
	}
	if err := takeTurn(previous, handover.Prepared, handover.Released); err != nil {
		return err
	}
	if err := s.apply(c); err != nil {
		return err
	}
	previous.OnPurge(s.purges.ApplyShared)
	s.purges.ShareWith(func(ctx context.Context, e *fleet.Entry) (int, error) {
		matched, err := previous.Purge(ctx, e)
		if errors.Is(err, handover.ErrGone) {
			return 0, nil
		}
		return matched, duringUpgrade(err)
	})
	for deadline := time.Now().Add(leasePatience); !s.purges.MayServe() && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	if err := takeTurn(previous, handover.Ready, handover.Linked); err != nil {
		return err
	}
	if err := s.serve(c, previous.Packets); err != nil {
		return err
	}
	previous.Say(handover.Serving)
	s.forgetting.Go(func() {
		<-previous.Gone()
		s.purges.ShareWith(nil)
		previous.Close()
	})
	return nil
}

// takeTurn goes on without an old process that has crashed, since this one is then all that is left.
func takeTurn(previous *handover.Link, done, awaited handover.Step) error {
	previous.Say(done)
	if err := previous.Await(context.Background(), awaited); !errors.Is(err, handover.ErrGone) {
		return err
	}
	return nil
}

// closeLinks tells the other process of an upgrade that this one answers no more requests.
func (s *Server) closeLinks() {
	if next := s.successor.Load(); next != nil {
		next.Close()
	}
	if s.opts.Predecessor != nil {
		s.opts.Predecessor.Close()
	}
	s.forgetting.Wait()
}
