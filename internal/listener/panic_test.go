package listener_test

import (
	"crypto/tls"
	"sync/atomic"
	"testing"
)

func TestAPanicOutsideTheHandlerCostsOneConnection(t *testing.T) {
	t.Parallel()
	var handshakes atomic.Int64
	s, address := serveTLS(t, nil, &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { panic(handshakes.Add(1)) },
	})
	for range 2 {
		if _, err := tls.Dial("tcp", address, &tls.Config{ServerName: "shop.example"}); err == nil {
			t.Error("a handshake succeeded")
		}
	}
	if err := s.Shutdown(t.Context()); err != nil || handshakes.Load() != 2 {
		t.Errorf("%d handshakes, and then %v", handshakes.Load(), err)
	}
}
