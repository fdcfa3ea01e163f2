package engine_test

import (
	"cmp"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

const routes = `
origin: http://origin.test
routes:
  - {path: /passed, pass: true}
  - {path: /shop, pass_cookies: [session]}
  - {path: /strict, unstored_statuses: [404]}
  - {path: /stripped, strip_set_cookie: true}
  - {path: /forced, force_ttl: 1m}
  - {path: /currency, strip_set_cookie: true, key_cookies: [currency]}
`

// exchange is a request and its response. What is left out is a GET of / that gets a short 200.
type exchange struct {
	kind             engine.Kind
	method, target   string
	request, answer  string // header lines, with | between them
	status           int
	length           int64
	unleased, noRoom bool
}

func header(lines string) httpmsg.Header {
	if lines == "" {
		return nil
	}
	return httpmsg.ParseLines(nil, strings.ReplaceAll(lines, "|", "\r\n")+"\r\n")
}

func decider(t *testing.T) func(exchange) *engine.Verdict {
	file := filepath.Join(t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte(routes), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Check(file)
	if err != nil {
		t.Fatal(err)
	}
	table, _, err := build.Table(c)
	if err != nil {
		t.Fatal(err)
	}
	return func(x exchange) *engine.Verdict {
		var arena httpmsg.Arena
		m := engine.Message{Method: cmp.Or(x.method, http.MethodGet), Target: cmp.Or(x.target, "/"), Header: header(x.request)}
		var r engine.Request
		r.Init(&arena, x.kind, &engine.Sender{
			Site: table.Site(&arena, "shop.test"), Host: "shop.test", Unleased: x.unleased,
			Directives: httpcache.ParseRequestDirectives(m.Header, false),
		}, &m, nil)
		now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		resp := engine.NewResponse(&r, &upstream.Response{Status: cmp.Or(x.status, http.StatusOK), Header: header(x.answer), Length: x.length}, now, now)
		return engine.Decide(&r, resp, engine.Conditions{ObjectBytes: 1000, HasRoom: func(int64) bool { return !x.noRoom }})
	}
}

const (
	public  = "Cache-Control: public, max-age=60"
	private = "Cache-Control: private"
	perUser = private + `|Surrogate-Control: max-age=60, cacheid="(,user)"`
)

func TestVerdictsNameTheirCause(t *testing.T) {
	t.Parallel()
	decide := decider(t)
	for _, c := range []struct {
		exchange
		action  engine.Action
		refusal httpcache.Refusal
		detail  httpcache.Detail
	}{
		{exchange{answer: public}, engine.Store, httpcache.Storable, ""},
		{exchange{answer: public, request: "Cookie: a=1"}, engine.Store, httpcache.Storable, ""},
		{exchange{answer: perUser, request: "Cookie: user=1"}, engine.Store, httpcache.Storable, ""},
		{exchange{answer: public + "|Set-Cookie: a=1", target: "/stripped"}, engine.Store, httpcache.Storable, ""},

		{exchange{answer: private}, engine.HitForMiss, httpcache.RefusedPrivate, ""},
		{exchange{answer: private + `|Surrogate-Control: cacheid="(,user)"`, request: "Cookie: user=1"}, engine.HitForMiss, httpcache.RefusedPrivate, httpcache.NoEdgeLifetime},
		{exchange{answer: public + "|Set-Cookie: a=1"}, engine.HitForMiss, httpcache.RefusedSetCookie, ""},
		{exchange{answer: "Cache-Control: max-age=60", request: "Authorization: Basic eA=="}, engine.HitForMiss, httpcache.RefusedAuthorized, ""},
		{exchange{answer: "Cache-Control: no-store", request: "Cookie: a=1", target: "/forced"}, engine.HitForMiss, httpcache.RefusedCookies, httpcache.ForcedOverNoStore},
		{exchange{answer: public + `|Surrogate-Control: max-age=60, cacheid="(id)"`}, engine.HitForMiss, httpcache.RefusedNoRule, ""},
		{exchange{answer: public + "|Set-Cookie: currency=EUR", target: "/currency"}, engine.HitForMiss, httpcache.RefusedKeyChanged, ""},
		{exchange{answer: public, length: 1001}, engine.HitForMiss, httpcache.RefusedTooLarge, ""},
		{exchange{answer: public, noRoom: true}, engine.HitForMiss, httpcache.RefusedBusy, ""},

		{exchange{answer: public, target: "/passed"}, engine.HitForMiss, httpcache.RefusedByRoute, httpcache.ByPass},
		{exchange{answer: public, target: "/shop", request: "Cookie: session=1"}, engine.HitForMiss, httpcache.RefusedByRoute, httpcache.ByPassCookies},
		{exchange{answer: public, target: "/strict", status: 404}, engine.HitForMiss, httpcache.RefusedByRoute, httpcache.ByUnstoredStatuses},
		{exchange{answer: public, kind: engine.NoStoreInclude}, engine.Pass, httpcache.RefusedByRequest, httpcache.IncludeSaysNoStore},

		{exchange{answer: public, method: http.MethodPost}, engine.Pass, httpcache.RefusedMethod, ""},
		{exchange{answer: public, request: "Cache-Control: no-store"}, engine.Pass, httpcache.RefusedByRequest, ""},
		{exchange{answer: public, unleased: true}, engine.Store, httpcache.Storable, ""},
		{exchange{answer: private, status: 503}, engine.Pass, httpcache.RefusedPrivate, ""},
	} {
		if v := decide(c.exchange); v.Action != c.action || v.Cause.Refusal != c.refusal || v.Cause.Detail != c.detail {
			t.Errorf("%+v: got action %d and %+v", c, v.Action, v.Cause)
		}
	}
}

func TestVerdictKeysEachVisitorApart(t *testing.T) {
	t.Parallel()
	decide := decider(t)
	one, other := decide(exchange{answer: perUser, request: "Cookie: user=1"}), decide(exchange{answer: perUser, request: "Cookie: user=2"})
	if one.Key == other.Key || !one.Personal {
		t.Errorf("the keys are %q and %q, and personal is %t", one.Key, other.Key, one.Personal)
	}
}

func TestVerdictKeepsAVisitorsLinesOutOfWhatIsShared(t *testing.T) {
	t.Parallel()
	v := decider(t)(exchange{answer: `Cache-Control: max-age=60, no-cache="X-User"|X-User: 7`})
	if v.Action != engine.Store || v.Header.Has("X-User") || string(v.OwnLines) != "X-User: 7\r\n" {
		t.Errorf("action %d, header %v, own lines %q", v.Action, v.Header, v.OwnLines)
	}
}

func TestVerdictOnACookieNamesTheNextObstacle(t *testing.T) {
	t.Parallel()
	if cause := decider(t)(exchange{answer: "Set-Cookie: a=1"}).Cause; cause.Next != httpcache.RefusedNoLifetime {
		t.Errorf("got %+v", cause)
	}
}
