package brokerage_test

import (
	"html"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
)

func TestBadInputIsExplained(t *testing.T) {
	t.Parallel()
	s := start(t, setup{mode: brokerage.All})
	b, other := s.logIn("uid:0"), s.logIn("uid:1")
	symbol, holding := other.oldestHolding()
	before := b.page("/account")
	for _, c := range []struct{ path, form, says string }{
		{"/login", "user uid:0 password wrong", "password is wrong"},
		{"/login", "user nobody password wrong", "password is wrong"},
		{"/register", "user uid:1 password 12345678", "is taken"},
		{"/register", "user a<b>c password 12345678", "lower-case letters"},
		{"/register", "user uid:9 password short", "at least 8"},
		{"/buy", "symbol s:0 quantity -1", "whole number"},
		{"/buy", "symbol s:0 quantity many", "whole number"},
		{"/buy", "symbol s:99 quantity 1", "no stock"},
		{"/sell", "symbol " + symbol + " holding " + holding, "no such holding"},
		{"/nickname", "nickname " + strings.Repeat("x", 61), "at most 60"},
		{"/nickname", "nickname " + strings.Repeat("x", 20_000), "too large"},
	} {
		b.post(c.path, strings.Fields(c.form)...).HasStatus(http.StatusBadRequest).Says(c.says)
	}
	b.get(other.buy("s:0", 1)).HasStatus(http.StatusBadRequest).Says("no order")
	b.get("/quotes?symbols=%3Cb%3E").HasStatus(http.StatusBadRequest).Says("&lt;b&gt;")
	b.get("/quotes?symbols=" + strings.Repeat("s:0,", 21)).HasStatus(http.StatusBadRequest).Says("at most 20")
	b.get("/quotes?symbols=s:99,s:0").HasStatus(http.StatusOK).Says("no stock").Says("Company 0")
	s.edge.Do(http.MethodPost, "/buy", "symbol=s:0&quantity=1", b.cookie,
		"Content-Type: application/x-www-form-urlencoded", "Sec-Fetch-Site: cross-site").HasStatus(http.StatusForbidden)
	b.get("/account").Is(before)
}

func TestUserTextStaysText(t *testing.T) {
	t.Parallel()
	b := start(t, setup{mode: brokerage.All}).logIn("uid:0")
	const nickname = `"><esi:include src="/account"/>$(HTTP_COOKIE)<!--esi`
	b.post("/nickname", "nickname", nickname).HasStatus(http.StatusOK)
	b.get("/home").Says(html.EscapeString(nickname)).Cached("includes=1;")
	b.get("/account").Says(`value="` + html.EscapeString(nickname) + `"`)
}

func TestQuoteService(t *testing.T) {
	t.Parallel()
	s := start(t, setup{mode: brokerage.WebServices})
	for operation, says := range map[string]string{
		getQuote("s:99"):                    "no stock",
		getQuote("s:1</symbol><symbol>s:2"): "with one symbol",
		`<getPrice xmlns="urn:trade"/>`:     "one getQuote",
		`<unclosed>`:                        "not a SOAP 1.1 envelope",
	} {
		s.soap(operation).HasStatus(http.StatusInternalServerError).Says("soap:Client").Says(says)
	}
	s.soap(getQuote("s:1")).HasStatus(http.StatusOK).Says("<Company>Company 1</Company>").Says("<Volume>0</Volume>")
	s.logIn("uid:0").buy("s:1", 7)
	s.soap(getQuote("s:1")).Says("<Volume>7</Volume>")
}
