package invalidator_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/esi-edge/edge/invalidator"
)

type (
	message  = invalidator.Message
	patterns = []invalidator.Pattern
)

// purge sends a request such as "BAN /" with one header line, and returns the answer.
func purge(target invalidator.Invalidator, line, header, body string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(line, " ")
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
	if name, value, ok := strings.Cut(header, ": "); ok {
		r.Header.Set(name, value)
	}
	(&invalidator.Gateway{Target: target}).ServeHTTP(w, r)
	return w
}

// Only a pattern with an expression scans, so the message tells what a purge costs.
func TestGeneratedExpressionsBecomeIndexLookups(t *testing.T) {
	t.Parallel()
	const site, regex = "http://example.com", "X-Purge-Method: regex"
	for _, c := range []struct {
		line, header string
		want         message
	}{
		{"BAN /", `X-Cache-Tags: (^|,)(a\-1|b\.c\:d|\(e\|f\)|g\\|\#h\$)(,|$)`, ids("a-1", "b.c:d", "(e|f)", `g\`, "#h$")},
		{"BAN /", `X-Cache-Tags: (a|b)(,.+)?$`, ids("a", "b")},
		{"BAN /", `Cache-Tags: (^|\s)node:1(\s|$)`, ids("node:1")},
		{"BAN /", `Cache-Tags: node:1 config:a.b`, ids("node:1", "config:a.b")},
		{"BAN /", `ApiPlatform-Ban-Regex: (^|\,)/books/1($|\,)`, ids("/books/1")},
		{"PURGE /", `X-Magento-Tags-Pattern: ((^|,)a.b(,|$))|((^|,)c[(,|$))`, ids("a.b", "c[")},
		{"PURGE /", `X-Magento-Tags-Pattern: .*`, message{All: true}},
		{"BAN /", `X-Url: .*`, message{All: true}},
		{"BAN /", `X-Url: ^/news/`, message{Prefixes: []string{"/news/"}}},
		{"BAN /", `X-Url: ^\/a\.b/.*$`, message{Prefixes: []string{"/a.b/"}}},
		{"PURGE /v1.2/.*", regex, message{Prefixes: []string{site + "/v1.2/"}}},

		{"BAN /", `ApiPlatform-Ban-Regex: (/a/1|/a\?b\=1)($|\,)`, message{IDs: []string{"/a/1", "/a?b=1"}, Patterns: patterns{{ID: `(?:/a/1|/a\?b=1)$`}}}},
		{"BAN /", `X-Cache-Tags: (^|,)(a.|b)(,|$)`, message{Patterns: patterns{{ID: `(^|,)(a.|b)(,|$)`}}}},
		{"BAN /", `X-Cache-Tags: (^|,)(a\d)(,|$)`, message{Patterns: patterns{{ID: `(^|,)(a\d)(,|$)`}}}},
		{"BAN /", `X-Cache-Tags: (^|,)(a)|(b)(,|$)`, message{Patterns: patterns{{ID: `(^|,)(a)|(b)(,|$)`}}}},
		{"PURGE /", `X-Magento-Tags-Pattern: ((^|,)a(,|$))|b|((^|,)c(,|$))`, message{Patterns: patterns{{ID: `((^|,)a(,|$))|b|((^|,)c(,|$))`}}}},
		{"BAN /", `X-Url: ^/news/\d`, message{Patterns: patterns{{Prefix: "/news/", URL: `^/news/\d`}}}},
		{"BAN /", `X-Url: ^/news?`, message{Patterns: patterns{{Prefix: "/new", URL: `^/news?`}}}},
		{"BAN /", `X-Url: ^/a%2[0F]`, message{Patterns: patterns{{Prefix: "/a", URL: `^/a%2[0F]`}}}},
		{"BAN /", `X-Url: ^/a|/b`, message{Patterns: patterns{{Prefix: "/", URL: `^/a|/b`}}}},
		{"BAN /", `X-Url: (?i)^/a`, message{Patterns: patterns{{Prefix: "/", URL: `(?i)^/a`}}}},
		{"BAN /de/.*/x.*", "", message{Patterns: patterns{{Prefix: site + "/de/", URL: `^/de/.*/x.*`}}}},
	} {
		t.Run(c.line+" "+c.header, func(t *testing.T) {
			if got := purge(expecting(t, c.want, 7), c.line, c.header, "").Body.String(); got != `{"invalidated":7}`+"\n" {
				t.Errorf("answer %s", got)
			}
		})
	}
}

func TestPurgeNeedsAPath(t *testing.T) {
	t.Parallel()
	if got := purge(untouched(t), "PURGE *", "", ""); got.Code != http.StatusBadRequest {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

func TestPreviewNeedsAPreviewer(t *testing.T) {
	t.Parallel()
	const preview = `<INVALIDATIONPREVIEW VERSION="WCS-1.1"><BASICSELECTOR URI="/"/></INVALIDATIONPREVIEW>`
	if got := purge(untouched(t), "POST /x-oracle-cache-invalidate", "", preview); got.Code != http.StatusNotImplemented {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

// Whatever is sent, a request either is refused untouched, or is done.
func FuzzDialects(f *testing.F) {
	f.Add(`(^|,)(a\-1|b)(,|$)`)
	f.Add(`((^|,)a(,|$))|((^|,)b+(,|$))`)
	f.Add(`^/a%2.*$`)
	f.Add(`<INVALIDATION VERSION="WCS-1.0"><OBJECT><ADVANCEDSELECTOR URIPREFIX="/"><OTHER NAME="URI"/></ADVANCEDSELECTOR></OBJECT></INVALIDATION>`)
	f.Fuzz(func(t *testing.T, text string) {
		for _, c := range [][3]string{
			{"BAN /", "X-Cache-Tags: " + text}, {"BAN /", "X-Url: " + text}, {"PURGE /", "X-Magento-Tags-Pattern: " + text},
			{"POST /x-oracle-cache-invalidate", "", text},
		} {
			want := http.StatusBadRequest
			got := purge(targetFunc(func(_ context.Context, m message) (int, error) {
				if want = http.StatusOK; m.All && !strings.HasPrefix(c[1], "X-Url") && c[1] != "X-Magento-Tags-Pattern: .*" {
					t.Errorf("%q purges everything", c)
				}
				return 0, nil
			}), c[0], c[1], c[2])
			if got.Code != want {
				t.Errorf("%q: got %d %s, want %d", c, got.Code, got.Body, want)
			}
		}
	})
}
