package server_test

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// A purgeCase is a request as its client sends it, and what it must take. See shop.expect.
type purgeCase struct{ name, dialect, request, purged string }

const (
	fosBan     = "BAN / HTTP/1.1\nHost: 127.0.0.1:6081\nConnection: Close\n"
	fosAny     = fosBan + "X-Host: .*\nX-Url: .*\nX-Content-Type: .*\n"
	guzzle     = " HTTP/1.1\nHost: varnish\nUser-Agent: GuzzleHttp/7\n"
	magento    = "PURGE / HTTP/1.1\nHost: varnish\n"
	wordpress  = " HTTP/1.1\nHost: shop.example\nUser-Agent: WordPress/6.4; https://shop.example\nConnection: close\n"
	fastly     = " HTTP/1.1\nHost: api.fastly.com\nFastly-Key: " + token + "\nAccept: application/json"
	node1      = "node1 node1de "
	underNews  = node1 + "node12 paged "
	everywhere = node1 + "elsewhere "
)

func varnishCases() []purgeCase {
	return []purgeCase{
		{"URL", "url", "PURGE /news/1 HTTP/1.1\nHost: shop.example\nConnection: Close", node1},
		{"URL with a query", "url", "PURGE /news/1?page=2&sort=new HTTP/1.1\nHost: shop.example", "paged"},
		{"URL with the cache's port", "url", "PURGE /news/1 HTTP/1.1\nHost: SHOP.example:6081", node1},
		{"URL in absolute form", "url", "PURGE http://blog.example/news/1 HTTP/1.1\nHost: blog.example", "elsewhere"},
		{"URL with escapes", "url", "PURGE /caf%C3%A9/a+b HTTP/1.1\nHost: shop.example", "cafe"},
		{"URL that looks like a regex", "url", "PURGE /news/1+ HTTP/1.1\nHost: shop.example", ""},
		{"URL behind a balancer", "url", "PURGE / HTTP/1.1\nHost: shop.example\nX-Host: shop.example", "home"},
		{"URL at localhost", "url", "PURGE /news/1 HTTP/1.1\nHost: localhost:8080", everywhere},
		{"URL at an IPv6 address", "url", "PURGE /news/1 HTTP/1.1\nHost: [::1]:8080", everywhere},
		{"URL, soft", "url", "PURGE /news/12 HTTP/1.1\nHost: shop.example\nFastly-Soft-Purge: 1", "~node12"},

		{"FOS tags", "ban", fosAny + `X-Cache-Tags: (^|,)(post\-1|config\:system\.site)(,|$)`, node1},
		{"FOS tag with a space", "ban", fosAny + `X-Cache-Tags: (^|,)(two words)(,|$)`, "paged"},
		{"FOS 1 tags", "ban", fosAny + `X-Cache-Tags: (post\-1)(,.+)?$`, node1},
		{"FOS tags on a host", "ban", fosBan + "X-Host: ^(blog.example)$\nX-Url: .*\nX-Content-Type: .*\nX-Cache-Tags: (^|,)(node\\:1)(,|$)", "elsewhere"},
		{"FOS tags under a path", "ban", fosBan + "X-Url: ^/books/\nX-Cache-Tags: (^|,)(/books|/books/1)(,|$)", "book"},
		{"FOS tag regex", "ban", fosAny + `X-Cache-Tags: ^post-\d+$`, node1 + "node12"},
		{"FOS tag regex that could be a tag", "ban", fosAny + `X-Cache-Tags: post-1[0-9]+`, "node12"},
		{"FOS tag regex with pipes in a class", "ban", fosAny + `X-Cache-Tags: post-1[1|2|3]`, "node12"},
		{"FOS URL", "ban", fosBan + "X-Host: .*\nX-Url: /news/\nX-Content-Type: .*", underNews + "product elsewhere"},
		{"FOS anchored URL", "ban", fosBan + "X-Host: ^(shop.example|www.example)$\nX-Url: ^/news/1$\nX-Content-Type: .*", node1},
		{"FOS URL with escapes", "ban", fosBan + `X-Url: ^/caf%c3%a9/[a-z]\+`, "cafe"},
		{"FOS URL with a query", "ban", fosBan + `X-Url: ^/news/1\?page=\d`, "paged"},
		{"FOS content type", "ban", fosBan + "X-Host: .*\nX-Url: .*\nX-Content-Type: json", "book books"},
		{"FOS clear", "ban", strings.TrimSpace(fosAny), "*"},
		{"FOS xkey", "keys", "PURGEKEYS / HTTP/1.1\nHost: varnish\nxkey-softpurge: post-12 front", "~node12 ~home"},
		{"FOS xkey, hard and soft", "keys", "PURGEKEYS / HTTP/1.1\nHost: varnish\nxkey-purge: post-1\nxkey-softpurge: post-1 post-12", node1 + "~node12"},

		{"API Platform ban", "ban", "BAN /" + guzzle + `ApiPlatform-Ban-Regex: (/books/1|/authors)($|\,)`, "book books"},
		{"API Platform ban of a collection", "ban", "BAN /" + guzzle + `ApiPlatform-Ban-Regex: (/books|m\.site)($|\,)`, "books node1"},
		{"API Platform 2 ban", "ban", "BAN /" + guzzle + `ApiPlatform-Ban-Regex: ((^|\,)/books($|\,))|((^|\,)front($|\,))`, "books home"},
		{"API Platform xkey", "keys", "PURGE /" + guzzle + "xkey: /books/1 /authors", "book"},
		{"API Platform Souin", "keys", "PURGE /souin-api/souin" + guzzle + "Surrogate-Key: /books/1, /books", "book books"},

		{"Magento", "magento", magento + "X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)cat_c_20(,|$))", "letter"},
		{"Magento, unescaped", "magento", magento + "X-Magento-Tags-Pattern: ((^|,)c++(,|$))|((^|,)config:system.site(,|$))", "letter node1"},
		{"Magento, a module's regex", "magento", magento + "X-Magento-Tags-Pattern: ((^|,)cat_p_.*(,|$))", "letter product"},
		{"Magento flush", "magento", magento + "X-Magento-Tags-Pattern: .*", "*"},
		{"Magento pool", "magento", magento + "X-Pool: ^mail$\nX-Magento-Tags-Pattern: ((^|,)front(,|$))", "letter home"},

		{"Shopware tags", "keys", "PURGE /" + guzzle + "xkey: post-1 cat_c_2", node1 + "product"},
		{"Shopware URL", "url", "PURGE /news/1 HTTP/1.1\nHost: 10.0.0.5:80\nUser-Agent: GuzzleHttp/7", everywhere},
		{"Shopware clear", "regex", "BAN /" + strings.TrimSuffix(guzzle, "\n"), "*"},

		{"Drupal", "ban", "BAN /" + guzzle + "Cache-Tags: node:1|node_list", everywhere + "home"},
		{"Drupal, several lines", "ban", "BAN /" + guzzle + "Purge-Cache-Tags: node:12,front\tcat_c_2 x\nPurge-Cache-Tags: a|b", "node12 home product cafe"},
		{"Drupal, X-Cache-Tags", "ban", "PURGE /" + guzzle + "X-Cache-Tags: config:system.site", "node1"},
		{"Drupal, odd tags", "ban", "BAN /" + guzzle + "Cache-Tags: node:1|c++|x+y|z[", everywhere + "letter"},
		{"Drupal wildcard", "regex", "BAN /.*projects.* HTTP/1.1\nHost: shop.example", "product"},
		{"Drupal star", "regex", "BAN /*.css HTTP/1.1\nHost: shop.example", "style"},
		{"Drupal star after a path", "regex", "BAN /books/* HTTP/1.1\nHost: shop.example", "book books"},
		{"Drupal stars", "regex", "BAN /**/a+b HTTP/1.1\nHost: shop.example", "cafe"},
		{"Drupal star in a query", "regex", "PURGE /news/1?page=* HTTP/1.1\nHost: shop.example", "paged"},
		{"Drupal everything", "regex", "PURGE /.* HTTP/1.1\nHost: shop.example", "* -elsewhere"},
		{"Drupal image", "url", "URIBAN /news/1 HTTP/1.1\nHost: shop.example", node1},
		{"Drupal image with a star", "url", "URIBAN /* HTTP/1.1\nHost: shop.example", ""},
		{"Drupal zero-configuration tags", "ban", "BAN /tags" + guzzle + "Accept-Encoding: gzip\nCache-Tags: node:12 front", "node12 home"},
		{"Drupal URL", "regex", "BAN /news/1?page=2 HTTP/1.1\nHost: shop.example", "paged"},

		{"WordPress", "url", "PURGE /news/1" + wordpress + "X-Purge-Method: default", node1},
		{"WordPress URL with a star", "url", "PURGE /*" + wordpress + "X-Purge-Method: default", ""},
		{"WordPress exact", "url", "BAN /" + wordpress + "X-Purge-Method: exact", "home"},
		{"WordPress tags", "ban", "PURGE /" + wordpress + "X-Purge-Method: tags\nX-Cache-Tags-Pattern: post-1|cat_c_2", node1 + "product"},
		{"WordPress bounded tags", "ban", "PURGE /" + wordpress + "X-Purge-Method: tags\nX-Cache-Tags-Pattern: (^|,)post-12(,|$)", "node12"},
		{"WordPress subtree", "regex", "PURGE /news/.*" + wordpress + "X-Purge-Method: regex", underNews},
		{"WordPress subtree with a plus", "regex", "PURGE /caf%c3%a9/a+b.*" + wordpress + "X-Purge-Method: regex", "cafe"},
		{"WordPress site", "regex", "PURGE /.*" + wordpress + "X-Purge-Method: regex", "* -elsewhere"},
	}
}

func adminCases() []purgeCase {
	const json = "POST /v1/invalidate HTTP/1.1\nHost: localhost\n\n"
	return []purgeCase{
		{"Fastly key", "fastly", "POST /service/SU1Z0isxPaozGVKXdv0eY/purge/post-1" + fastly, node1},
		{"Fastly escaped key", "fastly", "POST /service/s/purge/%2Fbooks%2F1" + fastly + "\nFastly-Soft-Purge: 1", "~book"},
		{"Fastly batch from FOS", "fastly", "POST /service/s/purge" + fastly + "\nFastly-Soft-Purge: 1\n\n" + `{"surrogate_keys":["post-12","\/books"]}`, "~node12 ~books"},
		{"Fastly batch in a header", "fastly", "POST /service/s/purge" + fastly + "\nSurrogate-Key: post-12 front", "node12 home"},
		{"Fastly purge_all", "fastly", "POST /service/s/purge_all" + fastly + "\nFastly-Soft-Purge: 1", "*"},
		{"Fastly URL route", "fastly", "POST /purge/shop.example/news/1?page=2&sort=new" + fastly, "paged"},
		{"Fastly escaped URL", "fastly", "POST /purge/blog.example%2Fnews%2F1" + fastly, "elsewhere"},
		{"Fastly PURGE", "url", "PURGE /news/1" + fastly, everywhere},
		{"JSON patterns", "json", json + `{"patterns": [{"url": "\\.css$"}, {"ids": ["node:1"], "headers": {"content-language": "de"}}]}`, "style node1de"},
		{"JSON pattern on a host", "json", json + `{"patterns": [{"host": "^blog"}, {"params": ["^sort=new$"]}], "soft": true}`, "~elsewhere ~paged"},
	}
}

// eachWayIn runs a test for each case on each listener that takes it.
func eachWayIn(t *testing.T, run func(t *testing.T, c purgeCase, listener func(*shop) net.Addr)) {
	everywhere := append(varnishCases(), protocolCases()...)
	for _, c := range everywhere {
		t.Run("visitors/"+c.name, func(t *testing.T) {
			t.Parallel()
			run(t, c, (*shop).Addr)
		})
	}
	for _, c := range append(everywhere, adminCases()...) {
		if !strings.Contains(c.request, "Fastly-Key") {
			c.request = withLine(c.request, "Authorization: Bearer "+token)
		}
		t.Run("admin/"+c.name, func(t *testing.T) {
			t.Parallel()
			run(t, c, (*shop).AdminAddr)
		})
	}
}

func TestDialects(t *testing.T) {
	t.Parallel()
	for tier, setting := range map[string]string{"hot": "", "warm": "hot_entries: 1"} {
		t.Run(tier, func(t *testing.T) {
			eachWayIn(t, func(t *testing.T, c purgeCase, listener func(*shop) net.Addr) {
				s := stockedShop(t, fromLoopback, withToken(t), setting)
				s.send(listener(s), c.request, http.StatusOK, "")
				s.expect(c.purged)
				s.expectCount(c.dialect, "done", 1)
			})
		})
	}
}

func TestDialectsAgainstFillsInFlight(t *testing.T) {
	t.Parallel()
	eachWayIn(t, func(t *testing.T, c purgeCase, listener func(*shop) net.Addr) {
		s := openShop(t, fromLoopback, withToken(t))
		var visits []func() *edgetest.Response
		for name, page := range shopPages() {
			// A refresh shares no fetch, so each variant has its own in flight.
			visits = append(visits, s.Go(page.target, "Host: "+page.host, "X-Page: "+name, "Cache-Control: no-cache"))
		}
		s.gate.Await(len(visits))
		s.send(listener(s), c.request, http.StatusOK, "")
		s.gate.Open()
		for _, visit := range visits {
			visit().HasStatus(http.StatusOK)
		}
		s.expect(c.purged)
	})
}

func TestBadPurgesPurgeNothing(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, fromLoopback, withToken(t), "limits: {gateway_request: 2KiB}")
	for request, cause := range map[string]string{
		"PURGE /" + guzzle + "xkey:":                              "no tag is named",
		"PURGE /" + guzzle + "Surrogate-Key: , |":                 "no tag is named",
		"PURGEKEYS / HTTP/1.1\nHost: shop.example":                "no tag is named",
		"BAN /" + guzzle + "Cache-Tags: ":                         "no tag is named",
		"BAN /" + guzzle + `ApiPlatform-Ban-Regex: ()($|\,)`:      "no tag is named",
		fosAny + "X-Cache-Tags: (^|,)()(,|$)":                     "no tag is named",
		magento + "X-Magento-Tags-Pattern:":                       "no tag is named",
		magento + "X-Magento-Tags-Pattern: ((^|,)(,|$))":          "no tag is named",
		magento + "X-Magento-Tags-Pattern: ((^|,)front(,|$))|((^": "missing closing )",
		magento + "xkey: front\nX-Pool: *":                        "X-Pool",
		fosBan + "X-Url:":                                         "X-Url is empty",
		fosBan + "X-Url: ^/(?!admin)":                             "not a regular expression",
		fosBan + "X-Host: a\nX-Host: b":                           "given twice",
		fosBan + "X-Url: " + strings.Repeat("a{999}", 100):        "repeats too much",
		"PURGE /(news" + wordpress + "X-Purge-Method: regex":      "missing closing )",
	} {
		s.send(s.Addr(), request, http.StatusBadRequest, cause)
	}
	for request, cause := range map[string]string{
		"POST /service/s/purge" + fastly:                                    "no key is named",
		"POST /service/s/purge" + fastly + "\n\n" + `{"surrogate_keys":[]}`: "no key is named",
		"POST /service/s/purge" + fastly + "\n\n" + `{"keys":["front"]}`:    "unknown field",
		"POST /service/s/purge/" + fastly:                                   "is empty",
		"POST /purge/" + fastly:                                             "has no host",
	} {
		s.send(s.AdminAddr(), request, http.StatusBadRequest, cause)
	}
	large := invalidation(strings.Repeat(object(`<BASICSELECTOR URI="/"/>`), 100))
	s.send(s.Addr(), large, http.StatusRequestEntityTooLarge, "2 KiB")
	s.expectCount("esi", "invalid", 1)
	s.expect("")
}

func TestAnswersToPurges(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, fromLoopback, withToken(t))
	s.send(s.Addr(), "PURGE /"+guzzle+"xkey: nothing", http.StatusOK, `{"invalidated":0}`)
	s.send(s.Addr(), "PURGEKEYS /"+guzzle+"xkey-purge: post-1\nxkey-softpurge: front", http.StatusOK, `{"invalidated":3}`)
	s.send(s.AdminAddr(), "POST /service/s/purge/a"+fastly, http.StatusOK, `"status":"ok"`)
	s.send(s.AdminAddr(), "POST /service/s/purge"+fastly+"\nSurrogate-Key: a b", http.StatusOK, `","b":"`)
	s.send(s.AdminAddr(), "PURGE /a"+fastly, http.StatusOK, `"status":"ok"`)
	s.Do(http.MethodHead, s.AdminURL+"/news/1", "", "Fastly-Key: "+token).HasStatus(http.StatusOK)
	s.Do(http.MethodHead, s.AdminURL+"/news/1", "", "Fastly-Key: wrong").HasStatus(http.StatusUnauthorized)
}

func TestPurgesOnAnyHost(t *testing.T) {
	t.Parallel()
	const request = "PURGE /news/1 HTTP/1.1\nHost: varnish"
	s := stockedShop(t, fromLoopback)
	s.send(s.Addr(), request, http.StatusOK, "")
	s.expect("")
	must(t, s.Reconfigure(fromLoopback, "purge_any_host: true"))
	s.send(s.Addr(), request, http.StatusOK, "")
	s.expect(everywhere)
}

func TestPurgeNeedsNoSiteForItsHost(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, fromLoopback, "sites: [{hosts: [shop.example, blog.example], origin: $ORIGIN}]")
	s.send(s.Addr(), magento+"X-Magento-Tags-Pattern: ((^|,)front(,|$))", http.StatusOK, "")
	s.expect("home")
}

// The listener reads each request of a connection into the same memory.
func TestPurgeOutlivesItsRequest(t *testing.T) {
	t.Parallel()
	s := openShop(t, fromLoopback)
	early := s.visit("book")
	s.gate.Await(1)
	for _, tag := range []string{"/books/1", "/other/2"} {
		s.Do("BAN", "/", "", "X-Url: ^/books", "X-Cache-Tags: "+tag).HasStatus(http.StatusOK)
	}
	s.gate.Open()
	early().Is("book")
	s.visit("book")().Cached("miss")
}
