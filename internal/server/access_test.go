package server_test

import (
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/monitor"
)

// guardedPaths lists every path of the admin listener that needs the token, from the lists that
// a new route has to join.
func guardedPaths(t *testing.T) []string {
	paths := slices.Collect(maps.Keys(readOpenAPI(t).Paths))
	for _, route := range monitor.New(nil).Routes() {
		paths = append(paths, route.Path)
	}
	for _, profile := range []string{"heap", "goroutine", "profile", "trace", "cmdline"} {
		paths = append(paths, "/debug/pprof/"+profile)
	}
	return slices.DeleteFunc(paths, func(path string) bool { return path == "/metrics" || path == "/healthz" || path == "/readyz" })
}

const purgeOfAll = "\nContent-Type: application/json\n\n" + `{"all": true}`

func (s *shop) expectOnEveryGuardedPath(status int, lines string) {
	s.t.Helper()
	fetches := s.Origin.Count("/")
	for _, path := range guardedPaths(s.t) {
		target := strings.NewReplacer("{", "", "}", "").Replace(path) + "?url=/&seconds=1"
		s.send(s.AdminAddr(), "GET "+target+" HTTP/1.1\n"+lines, status, "error")
		s.send(s.AdminAddr(), "POST "+target+" HTTP/1.1\n"+lines+purgeOfAll, status, "error")
	}
	if s.Origin.Count("/") != fetches {
		s.t.Error("a request reached the origin")
	}
	s.expect("")
}

func TestNoAdminRouteAnswersWithoutTheToken(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, withToken(t), fromLoopback, behindProxy)
	for _, line := range []string{
		"X-Forwarded-For: 127.0.0.1", "Authorization: Bearer " + token[:len(token)-1], "Authorization: " + token, "Cookie: token=" + token,
		"Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(token+":")), "Fastly-Key:", "X-Original-URL: /healthz",
	} {
		s.expectOnEveryGuardedPath(http.StatusUnauthorized, "Host: localhost\n"+line)
	}
	for _, line := range []string{
		"GET /healthz/../v1/monitor/config", "GET /metrics/..%2Fdebug/pprof/heap", "GET //v1/explain", "GET /v1/explain?/healthz", "GET /healthz/",
		"GET /v1/%65xplain", "GET http://localhost/v1", "GET /healthz;/../v1", "OPTIONS /v1/invalidate", "CONNECT localhost:1", "BAN /healthz", "PURGEKEYS /readyz",
	} {
		s.send(s.AdminAddr(), line+" HTTP/1.1\nHost: localhost", http.StatusUnauthorized, "token")
	}
	for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
		s.send(s.AdminAddr(), "POST "+path+" HTTP/1.1\nHost: localhost\nX-HTTP-Method-Override: PURGE"+purgeOfAll, http.StatusMethodNotAllowed, "")
	}
	s.send(s.AdminAddr(), "PRI * HTTP/2.0", http.StatusUnauthorized, "token")
	s.expect("")
}

func TestNoAdminRouteAnswersAnotherSitesPage(t *testing.T) {
	t.Parallel()
	open := stockedShop(t)
	for _, lines := range []string{"Host: rebound.test", "Host: localhost.rebound.test", "Host: localhost\nOrigin: null", "Host: localhost:1\nOrigin: http://localhost:2"} {
		open.expectOnEveryGuardedPath(http.StatusForbidden, lines)
	}
	stockedShop(t, withToken(t)).expectOnEveryGuardedPath(http.StatusForbidden, "Host: localhost\nSec-Fetch-Site: same-site\nAuthorization: Bearer "+token)
}

func TestTheVisitorsListenerHasNoAdminRoute(t *testing.T) {
	t.Parallel()
	overBothProtocols(t, gullible(), withToken(t), func(t *testing.T, v *rawVisitor) {
		for _, path := range append(guardedPaths(t), "/metrics") {
			v.expect(http.StatusOK, "ordinary", "GET "+path, "Host: "+v.AdminAddr().String())
		}
		v.expect(http.StatusOK, "ordinary", "POST "+v.AdminURL+"/v1/invalidate")
		for _, line := range []string{"PURGE /", "BAN /", "PURGEKEYS /", "POST /x-oracle-cache-invalidate", "POST https://shop.test/x-oracle-cache-invalidate?a"} {
			v.expect(http.StatusForbidden, "", line, "X-Forwarded-For: 127.0.0.1", "Authorization: Bearer")
		}
	})
}

func TestAReloadedTokenEndsTheOldOne(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, withToken(t))
	must(t, s.Reconfigure(withSecret(t, "another")))
	const old = "Authorization: Bearer " + token
	s.expectOnEveryGuardedPath(http.StatusUnauthorized, "Host: localhost\n"+old)
	s.send(s.Addr(), withLine(purgeHome, old), http.StatusForbidden, "wrong")
	s.send(s.Addr(), withLine(purgeHome, "Authorization: Bearer another"), http.StatusOK, "")
	s.expect("home")
}
