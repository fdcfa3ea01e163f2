// Package postgres runs a throw-away PostgreSQL server on loopback, from the programs that are installed.
package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// ErrNotInstalled says that there is no server to run.
var ErrNotInstalled = errors.New("PostgreSQL is not installed: initdb is neither on the PATH nor under /usr/lib/postgresql")

// Server is a running one.
type Server struct {
	// Version is such as "15.18".
	Version string

	folder, address, password string
	process                   *exec.Cmd
	exited                    chan struct{}
	databases                 int
}

// programs returns the folder with initdb and postgres. Debian keeps those off the PATH.
func programs() (string, error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		initdb, err = filepath.EvalSymlinks(initdb)
		return filepath.Dir(initdb), err
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if found == nil {
		return "", ErrNotInstalled
	}
	return filepath.Dir(slices.MaxFunc(found, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })), nil
}

// Start makes a server in a temporary folder. PostgreSQL refuses to run as root, so root runs it as nobody.
func Start(ctx context.Context) (_ *Server, err error) {
	bin, err := programs()
	if err != nil {
		return nil, err
	}
	s := &Server{password: rand.Text()}
	if s.folder, err = os.MkdirTemp("", "postgres"); err != nil {
		return nil, err
	}
	if err := s.start(ctx, bin); err != nil {
		s.Stop()
		return nil, fmt.Errorf("starting PostgreSQL from %s: %w", bin, err)
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, bin string) error {
	data, secret := filepath.Join(s.folder, "data"), filepath.Join(s.folder, "password")
	if err := os.WriteFile(secret, []byte(s.password), 0o600); err != nil {
		return err
	}
	owner, err := unprivileged(s.folder, secret)
	if err != nil {
		return err
	}
	initdb := exec.CommandContext(ctx, filepath.Join(bin, "initdb"), "-D", data, "-U", "trade", "--pwfile", secret, "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync")
	initdb.Dir, initdb.SysProcAttr = s.folder, owner
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w: %s", err, out)
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	s.address = free.Addr().String()
	free.Close()
	log, err := os.Create(filepath.Join(s.folder, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	// A commit does not wait for the disk, as SQLite's does not. Vacuum runs often enough for runs of some seconds.
	process := exec.Command(filepath.Join(bin, "postgres"), "-D", data, "-h", "127.0.0.1", "-p", strconv.Itoa(free.Addr().(*net.TCPAddr).Port), "-k", "",
		"-c", "synchronous_commit=off", "-c", "autovacuum_naptime=1", "-c", "lc_messages=C")
	process.Dir, process.SysProcAttr, process.Stderr = s.folder, owner, log
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.exited = process, make(chan struct{})
	go func() {
		_ = process.Wait() // its log says more than its status
		close(s.exited)
	}()
	return s.await(ctx, log.Name())
}

// await goes by the log, so that nothing connects to a port that another program has taken meanwhile.
func (s *Server) await(ctx context.Context, log string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for ended := false; ; {
		said, _ := os.ReadFile(log)
		if strings.Contains(string(said), "ready to accept connections") {
			_, version, _ := strings.Cut(string(said), "starting PostgreSQL ")
			s.Version, _, _ = strings.Cut(version, " ")
			return nil
		} else if ended {
			return fmt.Errorf("it has ended: %s", said)
		}
		select {
		case <-s.exited:
			ended = true
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// PID is that of the first process, whose children are the others.
func (s *Server) PID() int { return s.process.Process.Pid }

func (s *Server) url(database string) string {
	return "postgres://trade:" + s.password + "@" + s.address + "/" + database + "?sslmode=disable"
}

// NewDatabase returns the URL of an empty one. It drops the one before, whose upkeep would cost time.
func (s *Server) NewDatabase(ctx context.Context) (string, error) {
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, fmt.Sprintf("DROP DATABASE IF EXISTS trade%d WITH (FORCE)", s.databases)); err != nil {
		return "", err
	}
	s.databases++
	name := fmt.Sprint("trade", s.databases)
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	return s.url(name), err
}

// Stop ends the server, and removes its files.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Process.Signal(os.Interrupt) // it fails only if the server has ended
		<-s.exited
	}
	os.RemoveAll(s.folder)
}
