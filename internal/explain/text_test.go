package explain

import (
	"regexp"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/esi-edge/edge/internal/httpcache"
)

func sample() *Report {
	took := Branch{Line: 4, Taken: TookWhen, When: 1, Test: "$(a)\n  == 1"}
	return &Report{
		URL: "http://shop.example/", Status: 200, Size: 2048, Duration: 12.4, CacheControl: "private, no-cache",
		Limits: []Limit{{Directive: "private", URL: "/cart", Why: "it sets a cookie", Others: 1}},
		Page: &Part{
			URL: "/", Outcome: Hit, Reason: Fresh, Words: Fresh.Words(), Status: 200, TTL: new(int64(3900)), Size: 900, Tier: Hot, Duration: 0.02,
			Key: &Key{URL: "http://shop.example/"}, IDs: []string{"a", "b"}, Branches: []Branch{took, took},
			Parts: []*Part{
				{URL: "/menu", Outcome: Stale, Status: 200, TTL: new(int64(-5)), Parts: []*Part{{URL: "/x", Outcome: Failed, Error: "timed out"}}},
				{URL: "/cart", Outcome: Pass, Status: 200, Private: true, Duration: 12, Words: Reason(httpcache.RefusedSetCookie).Words()},
			},
		},
	}
}

func TestTextIsATree(t *testing.T) {
	const want = `http://shop.example/
200, 2.0 KiB in 12 ms; 4 parts: 1 hit, 1 stale, 1 pass, 1 error

hit /  fresh for 1h 5m, 900 B, hot, 20 µs
│  key  http://shop.example/
│  ids  a b
│  took when $(a) == 1 (esi:choose on line 4, 2 times)
├─ stale /menu  stale for 5s, 0 B, 0 µs
│  └─ error /x  0 µs
│        fail timed out
└─ pass /cart  private, 0 B, 12 ms
      why  not stored: the response sets a cookie
      fix  have the origin set the cookie on another URL, or, if no session
           depends on that, set strip_set_cookie: true on this route

Cache-Control: private, no-cache
  private from /cart (and 1 other part): it sets a cookie
`
	if got := sample().Text(Terminal{Width: 80}); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	coloured := sample().Text(Terminal{Width: 80, Colour: true})
	if regexp.MustCompile("\x1b\\[[0-9;]+m").ReplaceAllString(coloured, "") != want || !strings.Contains(coloured, "\x1b[1;32mhit") {
		t.Errorf("in colour it is %q", coloured)
	}
}

func TestStrangersTextCannotDriveTheTerminal(t *testing.T) {
	const odd = "é\x1b]0;t\a\r\nhit\u009b\x9b\u202e\x7f"
	part := &Part{
		URL: odd, Outcome: Pass, Words: Words{odd, odd}, Error: odd + "!", Recovery: odd, Route: odd, Tier: odd, IDs: []string{odd},
		Key: &Key{odd, []Term{{odd, odd, odd}}}, CacheControl: odd, SurrogateControl: odd, Branches: []Branch{{Taken: TookWhen, Test: odd}},
		Parts: []*Part{{Outcome: odd}},
	}
	report := &Report{URL: odd, RequestID: odd, CacheControl: odd, Vary: odd, Notes: []string{odd}, Limits: []Limit{{odd, odd, odd, 0}}, Page: part}
	for _, width := range []int{0, 60} {
		text := report.Text(Terminal{Width: width})
		if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) ||
			strings.Contains(text, "\nhit") || !strings.Contains(text, `é\x1b]0;t\a\r\nhit\u009b\x9b\u202e\x7f`) {
			t.Errorf("the text is %q", text)
		}
	}
}
