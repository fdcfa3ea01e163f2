package certificates

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"path"
	"slices"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3"
	"go.uber.org/zap"
)

// authority is edge's use of certmagic, which keeps the account, places orders, answers challenges and
// locks the storage. When to order is left to [obtained]: certmagic's own schedule is shared by the
// whole process, cannot be waited for at a handover, and does not tell why a name has no certificate.
type authority struct {
	*acmeSettings
	files  *certmagic.FileStorage
	magic  *certmagic.Config
	issuer *certmagic.ACMEIssuer
}

func newAuthority(settings *acmeSettings, logger *slog.Logger) *authority {
	a := &authority{acmeSettings: settings, files: &certmagic.FileStorage{Path: settings.storage}}
	// A Config must have a cache. This one stays empty, so it needs no goroutine.
	cache := certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return a.magic, nil }, Logger: zap.NewNop(),
	})
	cache.Stop()
	log := zap.New(debugCore{logger})
	a.magic = certmagic.New(cache, certmagic.Config{Storage: a.files, Logger: log})
	a.issuer = certmagic.NewACMEIssuer(a.magic, certmagic.ACMEIssuer{
		CA: settings.directory, Email: settings.email, Agreed: true, TrustedRoots: settings.roots,
		DisableHTTPChallenge: !settings.hasPlainListener, Logger: log,
	})
	a.issuer.TestCA = "" // or else Let's Encrypt would come with its staging service
	a.magic.Issuers = []certmagic.Issuer{a.issuer}
	return a
}

// keepOffTheNetwork stops certmagic from opening ports. For each challenge it tries to listen, and only
// if the address is taken does it leave the answering to its user. So it is given one that is taken.
func (a *authority) keepOffTheNetwork(occupied *net.TCPAddr) {
	a.issuer.ListenHost, _, _ = net.SplitHostPort(occupied.String())
	a.issuer.AltHTTPPort, a.issuer.AltTLSALPNPort = occupied.Port, occupied.Port
}

// order returns a new key and its chain, as PEM.
func (a *authority) order(ctx context.Context, name string) ([]byte, error) {
	// PreCheck is what gives the account its address. With none it would guess one from storage, and
	// take the folder of an account that is half saved, "default", for the address of all later orders.
	if a.email != "" {
		const mayPrompt = false
		if err := a.issuer.PreCheck(ctx, []string{name}, mayPrompt); err != nil {
			return nil, err
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	text, err := certmagic.PEMEncodePrivateKey(key)
	if err != nil {
		return nil, err
	}
	request, err := acmez.NewCSR(key, []string{name})
	if err != nil {
		return nil, err
	}
	issued, err := a.issuer.Issue(ctx, request)
	if err != nil {
		return nil, err
	}
	return append(text, issued.Certificate...), nil
}

// storageKey names the one file with a certificate and its key. Two could be read, or left by a
// crash, when only one has been replaced. Each authority has its own folder.
func (a *authority) storageKey(name string) string {
	return path.Join(certmagic.StorageKeys.CertsPrefix(a.issuer.IssuerKey()), certmagic.StorageKeys.Safe(name)+".pem")
}

func isTLSChallenge(hello *tls.ClientHelloInfo) bool {
	return hello.ServerName != "" && slices.Equal(hello.SupportedProtos, []string{acmez.ACMETLS1Protocol})
}

func (a *authority) keyAuthorization(ctx context.Context, host, path string) ([]byte, bool) {
	request := &http.Request{Method: http.MethodGet, Host: host, URL: &url.URL{Path: path}}
	var answer bodyOnly
	ok := a.issuer.HandleHTTPChallenge(&answer, request.WithContext(ctx))
	return answer.Bytes(), ok
}

// bodyOnly is a ResponseWriter that keeps nothing else.
type bodyOnly struct{ bytes.Buffer }

func (*bodyOnly) Header() http.Header { return http.Header{} }
func (*bodyOnly) WriteHeader(int)     {}
