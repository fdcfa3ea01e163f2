// Package brokertest runs a NATS server on loopback for tests, and makes it fail. The server
// is embedded, or with the build tag natsserver it is the nats-server on the PATH.
package brokertest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Broker is a server with JetStream, which keeps its address across restarts.
type Broker struct {
	t     testing.TB
	dir   string
	front *Relay
	addr  string
	stop  func(os.Signal)
}

// Start runs a broker until the test ends. config is added to its configuration file.
func Start(t testing.TB, config string) *Broker {
	t.Helper()
	b := &Broker{t: t, dir: t.TempDir(), front: NewRelay(t, "")}
	b.Configure(fmt.Sprintf("jetstream { store_dir: %q, max_file_store: 16GB }\n%s", b.store(), config))
	b.Start()
	t.Cleanup(b.Stop)
	return b
}

func (b *Broker) store() string      { return filepath.Join(b.dir, "store") }
func (b *Broker) configFile() string { return filepath.Join(b.dir, "nats.conf") }

// Configure replaces all of the configuration but the address, from the next start.
func (b *Broker) Configure(config string) {
	b.t.Helper()
	b.check(os.WriteFile(b.configFile(), []byte("listen: \"127.0.0.1:-1\"\n"+config), 0o600))
}

// Addr returns the host and port that last across restarts.
func (b *Broker) Addr() string { return b.front.Addr() }

// URL returns the URL of Addr.
func (b *Broker) URL() string { return b.front.URL() }

// DirectURL has no relay in the way, and lasts until the broker stops.
func (b *Broker) DirectURL() string { return "nats://" + b.addr }

// Start starts a broker that was stopped.
func (b *Broker) Start() {
	b.t.Helper()
	var err error
	b.addr, b.stop, err = launch(b.configFile())
	b.check(err)
	b.front.retarget(b.addr)
}

// Stop stops the broker, if it runs.
func (b *Broker) Stop() { b.end(os.Interrupt) }

// Kill is Stop without a warning. An embedded broker can only be stopped.
func (b *Broker) Kill() { b.end(os.Kill) }

func (b *Broker) end(s os.Signal) {
	if b.stop != nil {
		b.front.retarget("")
		b.stop(s)
		b.stop = nil
	}
}

// Wipe removes all that a stopped broker has stored.
func (b *Broker) Wipe() {
	b.t.Helper()
	b.check(os.RemoveAll(b.store()))
}

// Backup copies what a stopped broker has stored, and returns a function that puts it back.
func (b *Broker) Backup() (restore func()) {
	b.t.Helper()
	backup := b.t.TempDir()
	b.check(os.CopyFS(backup, os.DirFS(b.store())))
	return func() {
		b.Wipe()
		b.check(os.CopyFS(b.store(), os.DirFS(backup)))
	}
}

func (b *Broker) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatalf("the broker: %v", err)
	}
}
