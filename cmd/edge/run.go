package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/handover"
	"github.com/esi-edge/edge/internal/server"
)

// signals are those that a running edge acts on. Each has a channel of its own, so that none is
// lost behind another, and one that comes twice while edge is busy counts once.
type signals struct{ reload, upgrade, stop chan os.Signal }

func watchSignals() signals {
	s := signals{make(chan os.Signal, 1), make(chan os.Signal, 1), make(chan os.Signal, 2)}
	signal.Notify(s.reload, syscall.SIGHUP)
	signal.Notify(s.upgrade, handover.Signal)
	signal.Notify(s.stop, syscall.SIGTERM, os.Interrupt)
	return s
}

// stops returns a context that ends at the first signal to stop, and one that ends at the second.
func (s signals) stops() (first, second context.Context) {
	first, stop := context.WithCancelCause(context.Background())
	second, hurry := context.WithCancelCause(context.Background())
	go func() {
		<-s.stop
		stop(errors.New("edge was told to stop"))
		<-s.stop
		hurry(errors.New("a second signal"))
	}()
	return first, second
}

// serve runs the proxy until it is stopped or replaced.
func serve(sources *config.Sources) error {
	signals := watchSignals()
	program, programErr := handover.Program()
	given, err := handover.Inherit()
	if err != nil {
		return err
	}
	stopped, hurried := signals.stops()
	if given.Predecessor != nil {
		context.AfterFunc(stopped, func() { withdrawFrom(given.Predecessor) })
	}
	c, err := config.Load(sources)
	if err != nil {
		return err
	}
	s, err := server.Start(c, server.Options{Version: version(), Inheritance: given})
	if err != nil {
		return err
	}
	defer s.Shutdown(hurried)
	go s.GovernMemory(hurried, os.Getenv)
	slog.SetDefault(s.Logger()) // net/http's client logs origins' protocol errors there
	systemd := handover.Systemd{Logger: s.Logger()}
	if given.Predecessor == nil { // or else that tells systemd
		systemd.Serving()
	}
	for {
		select {
		case <-signals.reload:
			reload(s, sources, systemd)
		case <-signals.upgrade:
			systemd.Upgrading()
			var successor *os.Process
			if err = programErr; err == nil {
				successor, err = s.Upgrade(stopped, program)
			}
			if err == nil {
				systemd.ReplacedBy(successor.Pid)
				go signals.passOn(successor)
				return nil
			}
			s.Logger().Error("upgrade failed; this process goes on", "error", err)
			systemd.Failed("upgrade", err)
		case <-stopped.Done():
			systemd.Stopping()
			return nil
		}
	}
}

// withdrawFrom ends a new process that is stopped during its start, wherever that is stuck. If it
// took over first and stopped then, nothing would be left to serve.
func withdrawFrom(predecessor *handover.Link) {
	if !predecessor.HasSaid(handover.Serving) {
		fmt.Fprintln(os.Stderr, "edge: told to stop before it has taken over")
		os.Exit(1)
	}
}

func reload(s *server.Server, sources *config.Sources, systemd handover.Systemd) {
	systemd.Reloading()
	c, err := config.Load(sources)
	if err == nil {
		err = s.Reload(c)
	}
	if err != nil {
		s.Logger().Error("reload failed; the old configuration stays in force", "error", err)
		systemd.Failed("reload", err)
		return
	}
	systemd.Serving()
}

// passOn gives a successor the reloads that come for this process, whose sender may not know of it yet.
func (s signals) passOn(successor *os.Process) {
	for received := range s.reload {
		_ = successor.Signal(received) // it fails only if that has exited
	}
}
