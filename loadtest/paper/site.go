package main

import (
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const (
	module       = "github.com/esi-edge/edge"
	anyLocalPort = "127.0.0.1:0"
	// startAttempts allows for another program taking the port that was chosen for Trade.
	startAttempts = 3
)

// workshop is a temporary folder with the programs, built from this checkout.
type workshop string

func build(ctx context.Context) (workshop, error) {
	dir, err := os.MkdirTemp("", "paper")
	if err != nil {
		return "", err
	}
	if out, err := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", dir, module+"/cmd/edge", module+"/loadtest/trade").CombinedOutput(); err != nil {
		os.RemoveAll(dir)
		return "", fmt.Errorf("building edge and trade, which needs the checkout: %w: %s", err, out)
	}
	return workshop(dir), nil
}

func (w workshop) remove() { os.RemoveAll(string(w)) }

// site is Trade on a new database, behind an edge if its mode uses one.
type site struct {
	address   string
	app, edge *process
	data      string
}

func (w workshop) start(ctx context.Context, s settings, how setup) (started *site, err error) {
	for range startAttempts {
		started = &site{}
		if err = started.start(ctx, string(w), s, how); err == nil {
			return started, nil
		}
		started.stop()
	}
	return nil, err
}

// start takes each address from the process that listens on it, so no load can go elsewhere.
func (t *site) start(ctx context.Context, dir string, s settings, how setup) (err error) {
	if t.data, err = os.MkdirTemp(dir, "data"); err != nil {
		return err
	}
	args := []string{
		"-mode", string(how.mode), "-soap=" + strconv.FormatBool(how.soap), "-db", filepath.Join(t.data, "trade.db"),
		"-users", strconv.Itoa(s.accounts), "-symbols", strconv.Itoa(s.symbols), "-password-rounds", "1",
	}
	var said []string
	listen := anyLocalPort
	if how.mode.UsesEdge() {
		// Each needs the other's address, so Trade's is chosen first, and held while the edge starts.
		held, err := net.Listen("tcp", anyLocalPort)
		if err != nil {
			return err
		}
		listen = held.Addr().String()
		t.edge, said, err = startProcess(ctx, regexp.MustCompile(`msg=serving listen=(\S+) admin=(\S+) `),
			filepath.Join(dir, "edge"), "serve", "--origin", "http://"+listen, "--listen", anyLocalPort, "--admin", anyLocalPort)
		held.Close()
		if err != nil {
			return err
		}
		t.address, args = said[1], append(args, "-edge-admin", said[2])
	}
	t.app, said, err = startProcess(ctx, regexp.MustCompile(`Trade is at http://(\S+) `), filepath.Join(dir, "trade"), append(args, "-listen", listen)...)
	if err == nil && t.edge == nil {
		t.address = said[1]
	}
	return err
}

func (t *site) stop() {
	for _, p := range []*process{t.edge, t.app} {
		if p != nil {
			p.stop()
		}
	}
	os.RemoveAll(t.data)
}

// cpu is the time of each process. It is NaN where there is none to tell.
type cpu struct{ app, edge, driver float64 }

func (t *site) cpuSeconds() cpu {
	used := cpu{cpuSeconds(t.app.cmd.Process.Pid), math.NaN(), cpuSeconds(os.Getpid())}
	if t.edge != nil {
		used.edge = cpuSeconds(t.edge.cmd.Process.Pid)
	}
	return used
}
