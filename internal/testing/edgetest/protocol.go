package edgetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"
)

var (
	overHTTP2 = flag.Bool("http2", false, "visit each edge with HTTP/2 over TLS, instead of HTTP/1.1 in cleartext")
	overHTTP3 = flag.Bool("http3", false, "visit each edge with HTTP/3, instead of HTTP/1.1 in cleartext")
)

// HTTPVersion returns the major version of HTTP with which this run visits each edge.
func HTTPVersion() int {
	switch {
	case *overHTTP3:
		return 3
	case *overHTTP2:
		return 2
	}
	return 1
}

// OnlyHTTP1 leaves a test out of the runs with -http2 and -http3. The reason says what ties it to HTTP/1.1.
func OnlyHTTP1(t testing.TB, reason string) {
	t.Helper()
	if HTTPVersion() != 1 {
		t.Skip("only over HTTP/1.1: " + reason)
	}
}

// Certificate is a self-signed certificate and its key, in two PEM files.
type Certificate struct {
	CertFile, KeyFile string
	// Trusting configures a client to expect it.
	Trusting *tls.Config
}

// NewCertificate makes one for a host name.
func NewCertificate(t testing.TB, name string) Certificate {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // browsers take no Ed25519
	must(err)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(24 * time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	must(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(err)

	dir := t.TempDir()
	c := Certificate{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	must(os.WriteFile(c.CertFile, certPEM, 0o600))
	must(os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	c.Trusting = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: name}
	c.Trusting.RootCAs.AppendCertsFromPEM(certPEM)
	return c
}

// protocol is how visitors reach an edge. The admin listener always speaks HTTP/1.1 in cleartext.
type protocol struct {
	scheme    string
	flags     map[string][]string // of edge serve
	transport http.RoundTripper
}

func newProtocol(t testing.TB) protocol {
	flags := map[string][]string{"listen": {"127.0.0.1:0"}, "admin": {"127.0.0.1:0"}}
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 256, MaxResponseHeaderBytes: 4 << 20}
	if HTTPVersion() == 1 {
		return protocol{scheme: "http", flags: flags, transport: transport}
	}
	certificate := NewCertificate(t, "edge.test")
	flags["tls-cert"], flags["tls-key"] = []string{certificate.CertFile}, []string{certificate.KeyFile}
	if HTTPVersion() == 3 {
		flags["http3"] = []string{"true"}
		return protocol{scheme: "https", flags: flags, transport: http3Transport{transport, NewHTTP3Transport(t, certificate.Trusting)}}
	}
	transport.TLSClientConfig, transport.ForceAttemptHTTP2 = certificate.Trusting, true
	return protocol{scheme: "https", flags: flags, transport: http2Transport{transport, t}}
}

// http2Transport fails the test if a TLS connection has fallen back to HTTP/1.1.
type http2Transport struct {
	*http.Transport
	t testing.TB
}

func (h http2Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := h.Transport.RoundTrip(r)
	if err != nil || resp.TLS == nil || resp.ProtoMajor == 2 {
		return resp, err
	}
	resp.Body.Close()
	err = fmt.Errorf("%s was answered over %s, not HTTP/2", r.URL, resp.Proto)
	h.t.Error(err)
	return nil, err
}

// NewHTTP3Transport returns a transport that decodes nothing, and is closed when the test ends.
func NewHTTP3Transport(t testing.TB, trusting *tls.Config) *http3.Transport {
	transport := &http3.Transport{TLSClientConfig: trusting, DisableCompression: true, MaxResponseHeaderBytes: 4 << 20}
	t.Cleanup(func() { transport.Close() })
	return transport
}

// http3Transport sends what is in cleartext over TCP, and all else over QUIC.
type http3Transport struct {
	plain  *http.Transport
	secure *http3.Transport
}

func (h http3Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Scheme == "http" {
		return h.plain.RoundTrip(r)
	}
	resp, err := h.secure.RoundTrip(r)
	if err == nil {
		resp.Header.Del("Alt-Svc") // it names a port, and tests compare the responses of two edges
	}
	return resp, err
}

func (h http3Transport) CloseIdleConnections() {
	h.plain.CloseIdleConnections()
	h.secure.CloseIdleConnections()
}
