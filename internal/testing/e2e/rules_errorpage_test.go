package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestAnErrorPageCanStandInTheConfiguration(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, countingOrigin(forAll), `error_pages:
  5xx: {status: 503, headers: {Retry-After: "5", X-Text: '$${a}'}, body: '<p>$${price} $5</p>'}
  429: {body: '{"slow": true}'}`, `sites:
  - {hosts: moved.test, origin: $ORIGIN, error_pages: {502: {status: 302, headers: {Location: 'https://status.test/?a=b'}}}}
  - {hosts: patient.test, origin: $ORIGIN, error_pages: {4xx: {headers: {Retry-After: 7}}}}
  - {hosts: shop.test, origin: $ORIGIN}`, ruled("on_request", `{when: 'req.path == "/limited"', rate_limit: {requests: 1, per: 1h}}`))
	e.Get("/limited", "Host: shop.test")
	e.Get("/limited", "Host: shop.test").HasStatus(429).Says(`{"slow": true}`).Has("Content-Type: application/json", "Retry-After: 3600")
	e.Get("/limited", "Host: patient.test").HasStatus(429).Has("Retry-After: 7")
	e.Origin.Stop()
	for range 2 {
		e.Get("/", "Host: shop.test").HasStatus(503).Says("<p>${price} $5</p>").
			Has("Retry-After: 5", "X-Text: ${a}", "Content-Type: text/html; charset=utf-8", "Cache-Control: no-store")
	}
	e.Do(http.MethodHead, "/", "", "Host: shop.test").HasStatus(503).Has("Content-Length: 18")
	e.Get("/", "Host: moved.test").HasStatus(302).Has("Location: https://status.test/?a=b", "Content-Length: 0", "Cache-Control: no-store")
}

func TestAnErrorPageThatSays200IsNeverKeptOrIncluded(t *testing.T) {
	t.Parallel()
	gone := edgetest.NewOrigin(t, countingOrigin())
	gone.Stop()
	const page = `error_pages: {5xx: {status: 200, body: sorry, headers: {Cache-Control: 'public, max-age=60', CDN-Cache-Control: max-age=60, X-Accel-Expires: 60}}}`
	for _, more := range []string{"", ruled("on_deliver", "set_headers: {Cache-Control: max-age=60}")} {
		start := func(template string) *edgetest.Edge {
			return edgetest.Start(t, pageOf(template), page, more, "routes: [{path: /part, origin: '"+gone.URL+"'}]")
		}
		e := start(`a<esi:include src="/part"/>b`)
		for _, path := range []string{"/part", "/", "/part", "/"} {
			e.Get(path).Is("sorry").Has("Cache-Control: no-store", "CDN-Cache-Control: ", "X-Accel-Expires: ")
		}
		start(`a<esi:include src="/part" onerror="continue"/>b`).Get("/").Is("ab").Has("Cache-Control: no-store")
	}
}
