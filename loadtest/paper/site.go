package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/esi-edge/edge/loadtest/internal/postgres"
)

const (
	module       = "github.com/esi-edge/edge"
	anyLocalPort = "127.0.0.1:0"
	// startAttempts allows for another program taking the port that was chosen for Trade.
	startAttempts = 3
)

// The choices of -database.
const (
	anyDatabase = "auto"
	onPostgres  = "postgres"
	onSQLite    = "sqlite"
)

// workshop is a temporary folder with the programs, built from this checkout, and the database's server if there is one.
type workshop struct {
	folder string
	server *postgres.Server
}

func openWorkshop(ctx context.Context, database string) (_ *workshop, err error) {
	w := &workshop{}
	if w.folder, err = os.MkdirTemp("", "paper"); err != nil {
		return nil, err
	}
	if out, err := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", w.folder, module+"/cmd/edge", module+"/loadtest/trade").CombinedOutput(); err != nil {
		w.close()
		return nil, fmt.Errorf("building edge and trade, which needs the checkout: %w: %s", err, out)
	}
	if database == onSQLite {
		return w, nil
	}
	if w.server, err = postgres.Start(ctx); err != nil && (database == onPostgres || !errors.Is(err, postgres.ErrNotInstalled)) {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *workshop) databaseName() string {
	if w.server == nil {
		return "SQLite, within the application"
	}
	return "PostgreSQL " + w.server.Version
}

func (w *workshop) close() {
	if w.server != nil {
		w.server.Stop()
	}
	os.RemoveAll(w.folder)
}

// site is Trade on a new database, behind an edge if its mode uses one.
type site struct {
	address   string
	app, edge *process
	server    *postgres.Server
	data      string
}

func (w *workshop) start(ctx context.Context, s settings, how trial) (started *site, err error) {
	for range startAttempts {
		started = &site{server: w.server}
		if err = started.start(ctx, w.folder, s, how); err == nil {
			return started, nil
		}
		started.stop()
	}
	return nil, err
}

// start takes each address from the process that listens on it, so no load can go elsewhere.
func (t *site) start(ctx context.Context, dir string, s settings, how trial) (err error) {
	if t.data, err = os.MkdirTemp(dir, "data"); err != nil {
		return err
	}
	database := filepath.Join(t.data, "trade.db")
	if t.server != nil {
		if database, err = t.server.NewDatabase(ctx); err != nil {
			return err
		}
	}
	args := []string{
		"-mode", string(how.mode), "-soap=" + strconv.FormatBool(how.soap), "-policy", string(how.policy), "-db", database,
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

func (t *site) cpuSeconds() cpu {
	used := cpu{cpuSeconds(t.app.cmd.Process.Pid), math.NaN(), math.NaN(), cpuSeconds(os.Getpid())}
	if t.server != nil {
		used.database = familySeconds(t.server.PID())
	}
	if t.edge != nil {
		used.edge = cpuSeconds(t.edge.cmd.Process.Pid)
	}
	return used
}
