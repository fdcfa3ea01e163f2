package server_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const purgeHome = "PURGE / HTTP/1.1\nHost: shop.example"

func (s *shop) expectLog(part string) {
	s.t.Helper()
	if !strings.Contains(s.Log(), part) {
		s.t.Errorf("the log lacks %q", part)
	}
}

func TestStrangersCannotPurge(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, withToken(t), "purge_from: 192.0.2.1")
	fetches, refused := s.Origin.Count("/"), map[string]float64{}
	for _, c := range append(varnishCases(), protocolCases()...) {
		s.send(s.Addr(), c.request, http.StatusForbidden, "--purge-from")
		s.send(s.Addr(), withLine(c.request, "Authorization: Bearer guess"), http.StatusForbidden, "the token is wrong")
		s.send(s.AdminAddr(), c.request, http.StatusUnauthorized, "the token is missing")
		refused[c.dialect] += 3
	}
	s.send(s.AdminAddr(), "PURGE /metrics HTTP/1.1\nHost: localhost", http.StatusUnauthorized, "")
	s.send(s.AdminAddr(), "POST /service/s/purge_all HTTP/1.1\nHost: api.fastly.com\nFastly-Key: guess", http.StatusUnauthorized, "wrong")
	refused["url"]++
	refused["fastly"]++
	for dialect, want := range refused {
		s.expectCount(dialect, "refused", want)
	}
	if s.Origin.Count("/") != fetches || s.Origin.Count("/x-oracle-cache-invalidate") > 0 {
		t.Error("a purge reached the origin")
	}
	s.expectLog(`allow_with="--purge-from 127.0.0.1"`)
	s.expect("")
}

func TestWhoMayPurgeOnTheVisitorsListener(t *testing.T) {
	t.Parallel()
	const trusted, listed = "trusted_proxies: 127.0.0.1\n", "purge_from: 192.0.2.1"
	basic := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("invalidator:"+token))
	for name, c := range map[string]struct{ settings, line, logged string }{
		"bearer":                      {withToken(t), "Authorization: Bearer " + token, ""},
		"basic":                       {withToken(t), basic, ""},
		"Fastly-Key":                  {withToken(t), "Fastly-Key: " + token, ""},
		"an empty token":              {"", "Authorization: Bearer ", "no token is set"},
		"listed behind a proxy":       {trusted + listed, "X-Forwarded-For: 192.0.2.1", ""},
		"a stranger behind a proxy":   {trusted + fromLoopback, "X-Forwarded-For: 127.0.0.1, 192.0.2.9", "--purge-from 192.0.2.9"},
		"no address behind a proxy":   {trusted + fromLoopback, "X-Forwarded-For: level=ERROR", "named no address"},
		"a claim to be listed":        {listed, "X-Forwarded-For: 192.0.2.1", "--trusted-proxies 127.0.0.1"},
		"forwarded by a listed peer":  {fromLoopback, "Forwarded: for=192.0.2.9", "--trusted-proxies 127.0.0.1"},
		"a browser on another's page": {fromLoopback, "Origin: https://other.example", "cross-site"},
	} {
		t.Run(name, func(t *testing.T) {
			s := stockedShop(t, c.settings)
			if c.logged == "" {
				s.send(s.Addr(), withLine(purgeHome, c.line), http.StatusOK, "")
				s.expect("home")
				return
			}
			s.send(s.Addr(), withLine(purgeHome, c.line), http.StatusForbidden, "")
			s.expectLog(c.logged)
			s.expect("")
			if strings.Contains(s.Log(), "level=ERROR") {
				t.Error("the request's text is in the log")
			}
		})
	}
}

func TestAdminListenerWithoutATokenTakesOnlyItsOwnHost(t *testing.T) {
	t.Parallel()
	s := stockedShop(t)
	s.send(s.AdminAddr(), purgeHome, http.StatusForbidden, "EDGE_ADMIN_TOKEN")
	s.expectCount("url", "refused", 1)
	s.expect("")
	s.Do("PURGE", s.AdminURL+"/", "").HasStatus(http.StatusOK)
	s.expect("home")
}

func TestPurgeOverHTTP2(t *testing.T) {
	t.Parallel()
	id := newIdentity(t, "shop.test")
	s := openShop(t, id.settings(), withToken(t))
	id.trust(s.Edge, true)
	s.gate.Open()
	for name := range shopPages() {
		s.visit(name)().Is(name)
	}
	edgetest.Sent(t, s.Origin.Last("/")).Has("Via: 2 edge")
	const bearer = "Authorization: Bearer " + token
	s.Do("BAN", "/", "").HasStatus(http.StatusForbidden)
	s.Do("PURGE", "/news/1", "", bearer, "Host: blog.example").Is(`{"invalidated":1}` + "\n")
	s.Do("PURGE", "/", "", bearer, "xkey: post-12").HasStatus(http.StatusOK)
	document := strings.TrimPrefix(invalidation(object(`<BASICSELECTOR URI="/books"/>`)), protocolHead)
	s.Do("POST", "/x-oracle-cache-invalidate", document, bearer).Says(`NUMINV="1"`)
	s.expect("elsewhere node12 books")
}

func TestRefresh(t *testing.T) {
	t.Parallel()
	const refresh = "GET / HTTP/1.1\nHost: shop.example\nX-Page: home\nCache-Control: no-cache\nConnection: Close"
	for name, c := range map[string]struct {
		settings, line string
		fetches        int
	}{
		"listed":        {fromLoopback, "Accept: */*", 2},
		"token":         {withToken(t), "Authorization: Bearer " + token, 2},
		"stranger":      {withToken(t), "Accept: */*", 1},
		"another token": {withToken(t), "Authorization: Bearer guess", 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := stockedShop(t, c.settings)
			s.Advance(time.Second)
			s.send(s.Addr(), withLine(refresh, c.line), http.StatusOK, "home")
			age := map[int]string{1: "Age: 1", 2: "Age: 0"}[c.fetches]
			s.visit("home")().Cached("hit").Has(age)
			if got := s.Origin.Count("/"); got != c.fetches {
				t.Errorf("%d fetches, want %d", got, c.fetches)
			}
			edgetest.Sent(t, s.Origin.Last("/")).Has("Authorization:")
		})
	}
}

func TestAHostNameMayPurgeAndRefresh(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, "purge_from: localhost")
	edgetest.Eventually(t, "localhost may purge", func() bool { return s.Do("PURGE", "/nothing", "").Status == http.StatusOK })
	fetches := s.Origin.Count("/")
	s.send(s.Addr(), "GET / HTTP/1.1\nHost: shop.example\nX-Page: home\nCache-Control: no-cache\nConnection: Close", http.StatusOK, "home")
	if got := s.Origin.Count("/") - fetches; got != 1 {
		t.Errorf("a refresh made %d fetches", got)
	}
}
