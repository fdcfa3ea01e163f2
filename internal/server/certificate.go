package server

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/textfile"
)

// recheckInterval is how often a handshake looks whether the files have changed.
const recheckInterval = time.Second

// certificate serves the listener's key pair, and follows its files when they are renewed.
type certificate struct {
	logger  *slog.Logger
	current atomic.Pointer[keyPair]
}

type keyPair struct {
	certFile, keyFile string
	version           string // of the files when they were last tried
	checked           time.Time
	loaded            *tls.Certificate
}

func loadKeyPair(c *config.Config) (*keyPair, error) {
	if c.TLSCert == "" {
		return nil, nil
	}
	pair := &keyPair{certFile: string(c.TLSCert), keyFile: string(c.TLSKey)}
	if err := pair.load(); err != nil {
		return nil, c.Fault("tls_cert", err)
	}
	return pair, nil
}

// filesVersion goes by content: a renewed key has the size of the old one, and may have its time.
func (k *keyPair) filesVersion() (version string) {
	for _, name := range []string{k.certFile, k.keyFile} {
		text, err := textfile.Read(name)
		version += fmt.Sprintln(sha256.Sum256(text), err)
	}
	return version
}

func (k *keyPair) load() error {
	k.version, k.checked = k.filesVersion(), time.Now()
	chain, err := textfile.Read(k.certFile)
	if err != nil {
		return fmt.Errorf("the TLS certificate: %w", err)
	}
	key, err := textfile.Read(k.keyFile)
	if err != nil {
		return fmt.Errorf("the TLS key: %w", err)
	}
	loaded, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", k.certFile, k.keyFile, err)
	}
	k.loaded = &loaded
	return nil
}

// prepareCertificates does all that can fail, at the start and at each reload.
func (s *Server) prepareCertificates(c *config.Config) (commit func(), _ error) {
	pair, err := loadKeyPair(c)
	if err != nil {
		return nil, err
	}
	if s.certificate == nil {
		s.certificate = &certificate{logger: s.logger}
	}
	return func() { s.certificate.current.Store(pair) }, nil
}

func (s *Server) certificateTLS() *tls.Config {
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.get(), nil }}
}

func (s *Server) startCertificates() {}

func (s *Server) stopCertificates() {}

func (s *Server) answerChallenge(context.Context, *httpmsg.Request, httpmsg.Responder) (answered bool) {
	return false
}

func (c *certificate) get() *tls.Certificate {
	pair := c.current.Load()
	if time.Since(pair.checked) < recheckInterval {
		return pair.loaded
	}
	next := *pair
	next.checked = time.Now()
	if next.filesVersion() != next.version {
		// A renewal writes two files, and may be caught between them.
		if err := next.load(); err != nil {
			c.logger.Warn("keeping the old TLS certificate", "error", err)
		} else {
			c.logger.Info("TLS certificate reloaded")
		}
	}
	c.current.CompareAndSwap(pair, &next)
	return next.loaded
}
