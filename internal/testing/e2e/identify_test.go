package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const trustLoopback = "trusted_proxies: [127.0.0.0/8]"

var claims = []string{
	"X-Forwarded-Proto: https", "X-Forwarded-Host: shop.test", "X-Forwarded-Port: 8443", "X-Forwarded-Prefix: /shop",
	"X-Forwarded-Ssl: on", "X-Original-URL: /admin", "X-Rewrite-URL: /admin", "Forwarded: host=shop.test;proto=https",
}

func TestUntrustedPeersClaimsReachNeitherOriginNorKey(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "it expects the scheme http, and Via: 1.1")
	e := edgetest.Start(t, numbered(public))
	e.Get("/", append(claims, "Host: edge.test:81", "X-Forwarded-For: 192.0.2.1", `Surrogate-Capability: x="ESI/1.0"`)...).Is("v1")
	edgetest.Sent(t, e.Origin.Last("/")).Has(
		"X-Forwarded-For: 127.0.0.1", "X-Forwarded-Proto: http", "X-Forwarded-Host: edge.test:81", "X-Forwarded-Port: 81",
		"X-Forwarded-Prefix:", "X-Forwarded-Ssl:", "X-Original-URL:", "X-Rewrite-URL:", "Forwarded:", "Via: 1.1 edge",
		`Surrogate-Capability: edge="Surrogate/1.0 ESI/1.0 ESI-Inline/1.0 ESI/1.0+"`)
	wantCount(t, "Host", e.Origin.Last("/").Host, "edge.test:81")
	e.Get("/", "Host: edge.test:81").Is("v1")
}

func TestTrustedPeersClaimsReachTheOrigin(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, numbered(public), trustLoopback)
	e.Get("/", append(claims, "X-Forwarded-For: 192.0.2.1")...).Is("v1")
	edgetest.Sent(t, e.Origin.Last("/")).Has(claims[:len(claims)-1]...).
		Has("X-Forwarded-For: 192.0.2.1, 127.0.0.1", "Forwarded: host=shop.test;proto=https, for=127.0.0.1")
}

func TestWhereATrustedPeerServesFromIsInTheKey(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "it takes https to differ from the scheme of the listener")
	e := edgetest.Start(t, numbered(public), trustLoopback)
	e.Get("/").Is("v1")
	for _, claim := range claims {
		own := e.Get("/", claim).Cached("stored").Body
		e.Get("/", claim).Is(own).Cached("hit")
	}
	e.Get("/", "X-Forwarded-For: 192.0.2.1", "Forwarded: for=192.0.2.1", "X-Forwarded-Proto: http").Is("v1")
}

// A proxy passes these on from its client unread. CGI origins take them for the real ones.
func TestMisspelledClaimsAreDroppedFromEveryPeer(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"", trustLoopback} {
		e := edgetest.Start(t, numbered(public), setting)
		e.Get("/", "X_Forwarded_Host: a.test", "X-Forwarded_Prefix: /a", "X.Original.URL: /a").HasStatus(http.StatusOK)
		edgetest.Sent(t, e.Origin.Last("/")).Has("X_Forwarded_Host:", "X-Forwarded_Prefix:", "X.Original.URL:")
	}
}

func TestEverySpellingOfAProxyHeaderIsDropped(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, numbered(public))
	e.Get("/", "X+Forwarded+Host: a.test").HasStatus(http.StatusOK)
	edgetest.Sent(t, e.Origin.Last("/")).Has("X+Forwarded+Host:")
}

func TestIncludeKeepsWhatItsRouteSets(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, site(map[string]page{"/": {include("/part"), template}, "/part": {"part", public}}),
		"routes: [{path: /part, set_request_headers: {X-Original-URL: /legacy}}]")
	e.Get("/", "Content-Language: fr").Is("part")
	edgetest.Sent(t, e.Origin.Last("/part")).Has("X-Original-URL: /legacy", "Content-Language:")
}
