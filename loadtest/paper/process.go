package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	startTimeout   = time.Minute
	maxOutputBytes = 64 << 10
)

// process is a server that this command has started.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	wrote  chan struct{}

	mu     sync.Mutex
	output []byte
}

// startProcess waits until the server's output matches ready, and returns the submatches.
func startProcess(ctx context.Context, ready *regexp.Regexp, program string, args ...string) (*process, []string, error) {
	p := &process{cmd: exec.Command(program, args...), exited: make(chan struct{}), wrote: make(chan struct{}, 1)}
	p.cmd.Stdout, p.cmd.Stderr = p, p
	// The edge takes settings from these, and is to be measured with its defaults.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "EDGE_") })
	if err := p.cmd.Start(); err != nil {
		return nil, nil, err
	}
	go func() {
		_ = p.cmd.Wait() // its output says more than its status
		close(p.exited)
	}()
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		select {
		case <-p.wrote:
			if match := ready.FindStringSubmatch(p.said()); match != nil {
				return p, match, nil
			}
		case <-p.exited:
			return nil, nil, fmt.Errorf("%s ended at once: %s", program, p.said())
		case <-ctx.Done():
			p.stop()
			return nil, nil, fmt.Errorf("starting %s: %w: %s", program, ctx.Err(), p.said())
		}
	}
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output = append(p.output, text[:min(len(text), maxOutputBytes-len(p.output))]...)
	select {
	case p.wrote <- struct{}{}:
	default:
	}
	return len(text), nil
}

func (p *process) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return string(p.output)
}

func (p *process) stop() {
	_ = p.cmd.Process.Kill() // it fails only if the process has ended
	<-p.exited
}
