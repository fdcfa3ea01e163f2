package server

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/certificates"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// prepareCertificates does all that can fail, at the start and at each reload.
func (s *Server) prepareCertificates(c *config.Config) (commit func(), err error) {
	if !s.started.ServesTLS() {
		return func() {}, nil
	}
	if s.certificates == nil {
		if s.certificates, err = certificates.New(c, s.logger); err != nil {
			return nil, err
		}
	}
	return s.certificates.Prepare(c)
}

func (s *Server) certificateTLS() *tls.Config { return s.certificates.TLSConfig() }

func (s *Server) startCertificates() {
	if s.certificates != nil {
		// The admin listener thinks nothing of a connection that is closed at once.
		s.certificates.Start(s.AdminAddr().(*net.TCPAddr))
	}
}

// stopCertificates may be called twice. Handshakes and challenges are still answered after it.
func (s *Server) stopCertificates() {
	if s.certificates != nil {
		s.certificates.Stop()
	}
}

// certificateSources returns nil without TLS.
func (s *Server) certificateSources() func() []certificates.Status {
	if s.certificates == nil {
		return nil
	}
	return s.certificates.Statuses
}

// answerChallenge leaves a token that is not edge's to the origin, which may have an ACME client of its own.
func (s *Server) answerChallenge(ctx context.Context, in *httpmsg.Request, out httpmsg.Responder) (answered bool) {
	if s.certificates == nil || in.Method != http.MethodGet {
		return false
	}
	// The request's strings are views of its connection's buffer.
	answer, ok := s.certificates.KeyAuthorization(ctx, strings.Clone(in.Host), strings.Clone(in.Target))
	if ok {
		out.Send(http.StatusOK, []byte("Content-Type: text/plain\r\nCache-Control: no-store\r\n"), int64(len(answer)), [][]byte{answer})
	}
	return ok
}
