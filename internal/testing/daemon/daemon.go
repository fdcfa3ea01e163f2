//go:build unix

// Package daemon runs servers on loopback for the tests and benchmarks that set edge beside other proxies.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

const startTimeout = time.Minute

// Command is a server's command line.
type Command struct {
	Args []string
	// Env is the whole environment; nil inherits this process's.
	Env []string
}

// Process is a running server with its children.
type Process struct {
	PID   int
	kill  context.CancelFunc
	ended context.Context
}

// Start runs the command in the folder and returns once it listens on every address.
// It runs until Stop is called or ctx ends.
func (c Command) Start(ctx context.Context, folder string, addresses ...string) (*Process, error) {
	output, err := os.Create(filepath.Join(folder, "output"))
	if err != nil {
		return nil, err
	}
	defer output.Close()
	ctx, kill := context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = folder, c.Env, output, output
	// A group of its own, so that its children end with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if err := cmd.Start(); err != nil {
		kill()
		return nil, err
	}
	ended, end := context.WithCancelCause(context.Background())
	go func() {
		err := cmd.Wait()
		if ctx.Err() == nil {
			// It ended by itself, and may have left children.
			_ = cmd.Cancel()
		}
		end(errors.Join(errors.New("ended"), err))
	}()
	p := &Process{PID: cmd.Process.Pid, kill: kill, ended: ended}
	for _, address := range addresses {
		if err := p.await(address); err != nil {
			p.Stop()
			said, _ := os.ReadFile(output.Name())
			return nil, fmt.Errorf("%s: %w\n%s", cmd, err, said)
		}
	}
	return p, nil
}

func (p *Process) await(address string) error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if p.ended.Err() != nil {
			return context.Cause(p.ended)
		}
		if conn, err := net.Dial("tcp", address); err == nil {
			return conn.Close()
		}
	}
	return fmt.Errorf("does not listen on %s", address)
}

// Stop kills the server and its children, and waits for it.
func (p *Process) Stop() {
	p.kill()
	<-p.ended.Done()
}
