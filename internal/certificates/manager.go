// Package certificates has the certificate for each TLS handshake. It follows those that are in files,
// obtains and renews the others by ACME, and tells when one nears its end.
package certificates

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/mholt/acmez/v3"

	"github.com/esi-edge/edge/internal/config"
)

// Manager has the certificates of one server, through all its reloads.
type Manager struct {
	logger    *slog.Logger
	authority *authority // nil without ACME
	current   atomic.Pointer[set]

	mu      sync.Mutex
	running context.Context // nil before Start, and ended by Stop
	stop    context.CancelFunc
	work    sync.WaitGroup
	told    map[identity]telling
}

// New takes the settings that only a restart changes, and makes the folder for ACME if that is on.
// The manager has no certificates until a [Manager.Prepare] is committed.
func New(c *config.Config, logger *slog.Logger) (*Manager, error) {
	m := &Manager{logger: logger}
	m.current.Store(&set{})
	if !c.ObtainsCertificates() {
		return m, nil
	}
	settings, err := readACME(c)
	if err != nil {
		return nil, err
	}
	if err := settings.tryStorage(c, makeStorage); err != nil {
		return nil, err
	}
	m.authority = newAuthority(settings, logger)
	return m, nil
}

// Check finds the faults that would stop a start, and what a start would warn of. It writes nothing.
func Check(c *config.Config) (warnings []string, err error) {
	var settings *acmeSettings
	var settingsErr error
	if c.ObtainsCertificates() {
		settings, settingsErr = readACME(c)
	}
	if settings != nil {
		settingsErr = settings.tryStorage(c, probeStorage)
		// The default is that of the user who checks, who may not be the one who serves.
		if settingsErr != nil && (c.ACME == nil || c.ACME.Storage == "") {
			warnings, settingsErr = []string{settingsErr.Error()}, nil
		}
	}
	p, err := makePlan(c, settings)
	if err != nil || settingsErr != nil {
		return nil, errors.Join(err, settingsErr)
	}
	return slices.Concat(warnings, p.warnings, p.endings()), nil
}

// Prepare reads a configuration's certificates, from their files and from storage. Nothing changes before commit.
func (m *Manager) Prepare(c *config.Config) (commit func(), err error) {
	var settings *acmeSettings
	switch {
	case m.authority == nil && c.ObtainsCertificates(): // the files that ACME is to replace would be dropped meanwhile
		return nil, acmeFault(c, errors.New("turning ACME on needs a restart, or SIGUSR2"))
	case m.authority != nil && (m.authority.given || c.ObtainsCertificates()):
		settings = m.authority.acmeSettings
	}
	p, err := makePlan(c, settings)
	if err != nil {
		return nil, err
	}
	next := &set{plan: p, obtained: map[string]*obtained{}}
	for _, name := range p.names {
		o := m.current.Load().obtained[name]
		if o == nil {
			o = newObtained(name, m.authority, m.logger)
			if err := o.readStorage(); err != nil {
				return nil, c.Fault("acme", err)
			}
		}
		next.obtained[name] = o
	}
	for _, pair := range p.pairs {
		pair.logger = m.logger
	}
	return func() { m.commit(next) }, nil
}

func (m *Manager) commit(next *set) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, o := range m.current.Swap(next).obtained {
		if next.obtained[name] != nil {
			o.retry()
		} else if o.cancel != nil {
			o.cancel()
		}
	}
	for _, warning := range next.warnings {
		m.logger.Warn(warning)
	}
	m.tellOfEndings()
	m.keepNewNames()
}

// Start begins to order, renew and watch. The challenges must be answerable by then. Occupied is any
// address on which this process listens: see [authority.keepOffTheNetwork].
func (m *Manager) Start(occupied *net.TCPAddr) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.running != nil {
		return
	}
	if m.authority != nil {
		m.authority.keepOffTheNetwork(occupied)
	}
	m.running, m.stop = context.WithCancel(context.Background())
	m.work.Go(func() { m.watch(m.running) })
	m.keepNewNames()
}

func (m *Manager) keepNewNames() {
	if m.running == nil || m.running.Err() != nil {
		return
	}
	for _, o := range m.current.Load().obtained {
		if o.cancel == nil {
			ctx, cancel := context.WithCancel(m.running)
			o.cancel = cancel
			m.work.Go(func() { o.keep(ctx) })
		}
	}
}

// Stop ends the work in the background for good, and returns once its locks in storage are free.
// Handshakes and challenges are still answered.
func (m *Manager) Stop() {
	m.mu.Lock()
	if m.running == nil {
		m.running, m.stop = context.WithCancel(context.Background())
	}
	m.stop()
	m.mu.Unlock()
	m.work.Wait()
}

// TLSConfig chooses each handshake's certificate. With ACME it lists the protocol of the TLS challenge.
func (m *Manager) TLSConfig() *tls.Config {
	c := &tls.Config{GetCertificate: m.certificateFor}
	if m.authority != nil {
		c.NextProtos = []string{acmez.ACMETLS1Protocol}
	}
	return c
}

func (m *Manager) certificateFor(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	if m.authority != nil && isTLSChallenge(hello) {
		return m.authority.magic.GetCertificate(hello)
	}
	c := m.current.Load().choose(hello)
	if c == nil {
		m.logger.Debug("there is no certificate for the name in a handshake", "name", hello.ServerName)
	}
	return c, nil // with neither, the visitor is told that the name is not recognised
}

// KeyAuthorization returns the answer to a GET of an HTTP challenge, if this process or one
// that shares its storage is waiting for that challenge.
func (m *Manager) KeyAuthorization(ctx context.Context, host, path string) (answer []byte, ok bool) {
	if m.authority == nil {
		return nil, false
	}
	return m.authority.keyAuthorization(ctx, host, path)
}
