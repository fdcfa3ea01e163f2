package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/dnstest"
)

func configFile(t *testing.T, text string) string {
	t.Helper()
	return writeFile(t, filepath.Join(t.TempDir(), "edge.yaml"), text)
}

const testedRules = `
purge_from: 10.0.0.0/8
trusted_proxies: 10.9.9.9
routes:
  - {name: news, path: /news/*, ttl: 5m}
  - {path: /parts/*, internal: true}
on_request:
  - {name: one-host, when: 'req.host == "www.shop.example"', redirect: {to: "https://shop.example${req.url}", status: 301}}
  - {name: guard, when: 'req.path.startsWith("/admin") && req.ip != "10.0.0.1"', respond: {status: 403, body: Forbidden}}
  - {name: api, when: 'req.path.startsWith("/v1/")', rewrite: "/api/${req.url.substring(4)}", set_headers: {X-Api: one}}
  - {name: flush, when: 'req.path == "/flush"', purge: {ids: all}}
on_fetch:
  - {name: short, when: resp.status == 404, ttl: 30s}
on_deliver:
  - set_headers: {X-Cache: "${cache.status}"}
tests:
`

func TestCheckRunsTestsThatHold(t *testing.T) {
	t.Parallel()
	const page = `origin: {headers: {Content-Type: text/html, Cache-Control: max-age=60, Surrogate-Control: 'content="ESI/1.0"'}, ` +
		`body: 'a<esi:include src="/v1/x"/><esi:include src="/parts/y"/>b'}`
	tests := []string{
		`request: "https://www.shop.example/a?b", expect: {status: 301, headers: {Location: "https://shop.example/a?b"}, rules: one-host, origin_url: "", route: ""}`,
		`request: //admin/../%61dmin, expect: {status: 403, body: Forbid, stored: false}`,
		`request: {url: /admin, ip: 10.0.0.1}, expect: {status: 200, rules: [], body: ""}`,
		`request: {url: /admin, headers: {X-Forwarded-For: 10.0.0.1}}, expect: {status: 403}`,
		`request: {url: /admin, ip: 10.9.9.9, headers: {X-Forwarded-For: 10.0.0.1}}, expect: {status: 200}`,
		`request: {url: /, headers: {X-Forwarded-Host: www.shop.example}}, expect: {status: 200, route: default}`,
		`request: "/v1/a?b", expect: {origin_url: "/api/a?b", origin_headers: {x-api: one, Cookie: "", Host: localhost}}`,
		`request: /news/a, origin: {body: one}, expect: {route: news, stored: true, ttl: 5m, headers: {X-Cache: miss, Content-Length: 3, Server: ""}}`,
		`request: /news/a, origin: {body: two}, expect: {body: two, headers: {X-Cache: miss}}`,
		`request: /news/a, origin: {headers: {Cache-Control: private}}, expect: {stored: false}`,
		`request: /a, origin: {headers: {Cache-Control: max-age=60, Age: 20}}, expect: {ttl: 40s}`,
		`request: /a, origin: {headers: {Expires: "Wed, 01 Jan 2020 01:00:00 GMT"}}, expect: {ttl: 1h}`,
		`request: /a, origin: {status: 404}, expect: {status: 404, ttl: 30s, rules: [short]}`,
		`request: {url: /news/a, method: HEAD}, origin: {body: one}, expect: {status: 200, body: ""}`,
		`request: {url: /news/a, method: POST}, expect: {stored: false, origin_url: /news/a}`,
		`request: {url: /news/a, headers: {Accept-Encoding: gzip}}, origin: {headers: {Content-Type: text/html}, body: ` + strings.Repeat("long ", 20000) +
			`end}, expect: {stored: true, body: long end, headers: {Content-Encoding: gzip}}`,
		`request: /, ` + page + `, expect: {body: "a[/api/x][/parts/y]b", ttl: 1m, origin_url: /, rules: api}`,
		`request: /parts/y, expect: {status: 404, origin_url: ""}`,
		`request: /flush, expect: {status: 403, stored: false}`,
		`request: {url: /flush, ip: 10.0.0.1}, expect: {status: 200, rules: flush, origin_url: ""}`,
		`request: {url: /a, method: PURGE, ip: 10.0.0.1}, expect: {status: 200, origin_url: ""}`,
	}
	file := configFile(t, testedRules+"  - {"+strings.Join(tests, "}\n  - {")+"}\n")
	expectRun(t, 0, "serve will need --origin; 21 tests passed\n", "check", file)
}

func TestCheckListsEveryUnmetExpectation(t *testing.T) {
	t.Parallel()
	file := configFile(t, testedRules+`  - name: all wrong
    request: /v1/a
    origin: {headers: {Cache-Control: private}, body: text}
    expect:
      status: 301
      headers: {Location: /b, X-Cache: ""}
      body: other
      route: news
      stored: true
      ttl: 1m
      rules: []
      origin_url: /v1/a
      origin_headers: {X-Api: two}
  - {request: /, expect: {status: 200}}
  - {request: /news/a, expect: {stored: false, origin_url: ""}}
  - {request: /news/a, expect: {ttl: 1m}}
  - {request: /admin, expect: {stored: true, body: "", origin_url: /admin, origin_headers: {Cookie: ""}}}
`)
	got := expectRun(t, 1, file+": 4 of 5 tests failed\n", "check", file)
	for _, want := range []string{
		`21: test "all wrong": expected the status 301, got 200`,
		`22: test "all wrong": expected the header Location to be "/b", got none`,
		`22: test "all wrong": expected the header X-Cache to be absent, got "pass"`,
		`23: test "all wrong": expected a body that contains "other", got "text"`,
		`24: test "all wrong": expected the route to be "news", got "default"`,
		`25: test "all wrong": expected it to be stored, but it was not: the response says private in Cache-Control (to keep`,
		`26: test "all wrong": expected a ttl of 1m0s, but it was not stored: the response says private`,
		`27: test "all wrong": expected the rules [] to act, got [api]`,
		`28: test "all wrong": expected the origin's URL to be "/v1/a", got "/api/a"`,
		`29: test "all wrong": expected the origin's request header X-Api to be "two", got "one"`,
		`31: test "GET /news/a": expected it not to be stored, but it was, for 5m`,
		`31: test "GET /news/a": expected the origin not to be asked`,
		`32: test "GET /news/a": expected a ttl of 1m0s, got 5m0s`,
		`33: test "GET /admin": expected no body, got "Forbidden"`,
		`33: test "GET /admin": expected it to be stored, but it was not: `,
		`33: test "GET /admin": expected the origin to be asked for "/admin", but the edge answered 403`,
		`33: test "GET /admin": expected the origin to be asked with certain headers`,
	} {
		if !strings.Contains(got, file+":"+want) {
			t.Errorf("the output lacks %s:\n%s", want, got)
		}
	}
}

func TestCheckRunsTestsOnSitesAndPresets(t *testing.T) {
	t.Parallel()
	for _, preset := range config.PresetNames() {
		file := configFile(t, `
domain: shop.example
sites:
  - {hosts: shop.example, origin: "app.invalid:80", preset: `+preset+`}
  - hosts: blog.example
    origin: "blog.invalid:80"
    defaults: {user_context: {path: /class, header: X-Class}, keep_fresh: true, esi_prefetch: true, piggyback: true}
    on_request: {name: limit, rate_limit: {requests: 1, per: 1h}}
tests:
  - {request: /a, origin: {headers: {Cache-Control: "public, s-maxage=60"}}, expect: {stored: true, origin_headers: {Host: shop.example, X-Forwarded-Proto: https}}}
  - {request: "http://shop.example/a", expect: {status: 308, headers: {Location: "https://shop.example/a"}}}
  - {request: "https://blog.example:443", expect: {status: 200, origin_url: /, origin_headers: {X-Class: test, Host: blog.example}}}
  - {request: "https://blog.example?a", expect: {status: 200, origin_url: "/?a"}}
  - {request: "https://other.example/", expect: {origin_url: ""}}
`)
		expectRun(t, 0, file+": ok; 5 tests passed\n", "check", file)
	}
}

func TestChecksTestsReachNothingAndWriteNothing(t *testing.T) {
	t.Parallel()
	dns := dnstest.Start(t)
	taken, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	file := configFile(t, strings.ReplaceAll(`
listen: HERE
disk: store
access_log: access.log
cluster: nats://HERE
origin: {url: ["http://HERE", "http://app.test.:80"], resolver: "`+dns.Addr+`", health: {path: /up}}
tests:
  - {request: /, origin: {headers: {Surrogate-Control: "max-age=60, report-reads"}}, expect: {ttl: 1m}}
`, "HERE", taken.Addr().String()))
	expectRun(t, 0, "ok; 1 test passed", "check", file)
	_ = taken.SetDeadline(time.Now().Add(50 * time.Millisecond))
	if conn, err := taken.Accept(); err == nil {
		conn.Close()
		t.Error("a connection was opened")
	}
	if files, _ := os.ReadDir(filepath.Dir(file)); len(files) != 1 || dns.Queries("app.test.") > 0 {
		t.Errorf("%d lookups, and the folder has %v", dns.Queries("app.test."), files)
	}
}
