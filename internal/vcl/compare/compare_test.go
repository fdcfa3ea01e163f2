package compare

import (
	"compress/gzip"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/loopback"
)

func proxyAt(t *testing.T, url string) Proxy {
	t.Helper()
	p, err := ParseProxy(url)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func serve(t *testing.T, handler http.HandlerFunc) Proxy {
	s := httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return proxyAt(t, s.URL)
}

// says answers with a body and header lines. "NONCE" in them is new each time, and "Status" sets the status.
func says(body string, lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		fresh := strings.NewReplacer("NONCE", fmt.Sprintf("n+%d=", nonces.Add(997)))
		status := http.StatusOK
		w.Header()["Content-Type"] = nil
		for _, line := range lines {
			name, value, _ := strings.Cut(fresh.Replace(line), ": ")
			if name == "Status" {
				_, _ = fmt.Sscan(value, &status)
			} else {
				w.Header().Add(name, value)
			}
		}
		w.WriteHeader(status)
		fmt.Fprint(w, fresh.Replace(body))
	}
}

var nonces atomic.Int64

func inTurn(first, second http.HandlerFunc) http.HandlerFunc {
	var asked atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		if asked.Swap(true) {
			second(w, r)
		} else {
			first(w, r)
		}
	}
}

func gzipped(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = nil
		w.Header().Set("Content-Encoding", "gzip")
		z := gzip.NewWriter(w)
		defer z.Close()
		fmt.Fprint(z, body)
	}
}

func run(t *testing.T, o Options) (differing int, printed string) {
	t.Helper()
	if o.URLs == nil {
		o.URLs = []string{"http://site.example/page"}
	}
	if o.Timeout == 0 {
		o.Timeout = time.Minute
	}
	var out strings.Builder
	differing, err := Run(t.Context(), o, &out)
	if err != nil {
		t.Fatal(err)
	}
	return differing, out.String()
}

func TestWhatIsLeftOut(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ a, b http.HandlerFunc }{
		"the proxies' own headers": {
			says("x", "Via: 1.1 varnish", "X-Varnish: 5 3", "Age: 7", "Accept-Ranges: bytes", "Xkey: a", "Server: Varnish"),
			says("x", "Via: 1.1 edge", "Cache-Status: edge; hit; ttl=5", "Vary: Accept-Encoding")},
		"compression":     {says("text"), gzipped("text")},
		"a weakened ETag": {says("x", `ETag: "1"`), says("x", `ETag: W/"1-edge-gzip"`)},
		"order and case": {
			says("x", "Vary: Cookie,Origin", "Cache-Control: public,max-age=5"),
			says("x", "Vary: origin", "Vary: Accept-Encoding, Cookie", "Cache-Control: max-age=5, public")},
		"cookies' values":   {says("x", "Set-Cookie: s=1", "Set-Cookie: t=1"), says("x", "Set-Cookie: t=2", "Set-Cookie: s=2")},
		"nonces":            {says("<a n='NONCE'><b n='NONCE'>", "X-Policy: src NONCE"), says("<a n='NONCE'><b n='NONCE'>", "X-Policy: src NONCE")},
		"an ignored header": {says("x", "X-Ignored: a"), says("x")},
		"a warm cache":      {says("x", "X-Cache: HIT"), inTurn(says("x", "X-Cache: MISS"), says("x", "X-Cache: HIT"))},
		"a time from the fetch": {
			says("x", "Date: Mon, 01 Jan 2024 10:00:00 GMT", "Expires: Mon, 01 Jan 2024 11:00:00 GMT"),
			says("x", "Date: Mon, 01 Jan 2024 10:20:00 GMT", "Expires: Mon, 01 Jan 2024 11:20:00 GMT")},
		"Varnish's own page": {
			says("<h3>Guru Meditation:</h3>", "Status: 403", "Retry-After: 5", "Content-Type: text/html"),
			says("Forbidden", "Status: 403", "Cache-Control: no-store")},
	} {
		differing, printed := run(t, Options{A: serve(t, c.a), B: serve(t, c.b), Ignore: []string{"x-ignored"}})
		if differing != 0 || !strings.HasSuffix(printed, "0 of 1 URL differ.\n") {
			t.Errorf("%s:\n%s", name, printed)
		}
	}
}

func TestOnlyAVisitorsPageMayBecomePrivate(t *testing.T) {
	t.Parallel()
	public, private := serve(t, says("x", "Cache-Control: public, max-age=5")), serve(t, says("x", "Cache-Control: private, max-age=5"))
	cookie := http.Header{"Cookie": {"a=1"}}
	for i, c := range []struct {
		o    Options
		want int
	}{{Options{A: public, B: private, Header: cookie}, 0}, {Options{A: public, B: private}, 1}, {Options{A: private, B: public, Header: cookie}, 1}} {
		if differing, printed := run(t, c.o); differing != c.want {
			t.Errorf("case %d:\n%s", i, printed)
		}
	}
}

func TestWhatIsReported(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("é ", 200)
	for _, c := range []struct {
		a, b http.HandlerFunc
		want string
	}{
		{says("x"), says("y", "Status: 301", "Location: /new"), "/page\n  status\n    A: 200\n    B: 301 to /new\n\n"},
		{says("x"), inTurn(says("x"), says("x", "Status: 429")), "B: 200, then 429\n"},
		{says("x", "X-Frame-Options: DENY"), says("x"), "  X-Frame-Options\n    A: DENY\n    B: (none)\n"},
		{says("x", "X-Trace: NONCE"), says("x"), "  X-Trace\n"},
		{says("x", "X-Policy: a NONCE b"), says("x", "X-Policy: a NONCE c"), "  X-Policy\n"},
		{says("x", "X-Long: "+long+"a"), says("x", "X-Long: "+long+"b"), "    A: ...é é é é é é é é é é a\n"},
		{says("x", `ETag: "1"`), says("x", `ETag: W/"2"`), "  Etag\n"},
		{says("x", "Vary: Cookie"), says("x", "Vary: Accept-Encoding"), "  Vary\n"},
		{says("x", "Set-Cookie: a=secret"), says("x", "Set-Cookie: b=secret"), "    A: a=...\n    B: b=...\n"},
		{says("x", "Expires: Mon, 01 Jan 2024 11:00:00 GMT"), says("x", "Expires: Mon, 01 Jan 2024 12:00:00 GMT"), "  Expires\n"},
		{says("one\nprice 12\n"), gzipped("one\nprice 13\n"), "  body, from line 2, byte 8\n    A: ...price 12\\n\n    B: ...price 13\\n\n"},
		{says("NONCE then a"), says("NONCE then b"), " then b\n"},
		{says("short"), says("short and more"), "byte 6\n"},
		{says(""), says("x"), "    A: (empty)\n"},
		{says("a"), says("\x1b[2J\xff\u202e"), `B: \x1b[2J\xff\u202e`},
		{says("x"), says("not gzip", "Content-Encoding: gzip"), "B: no whole answer: "},
		{says("x", "Content-Length: 9"), says("x", "Content-Length: 9"), "A: no whole answer: unexpected EOF"},
		{
			says("x", "X-Varnish: 8 2"), says("x", "Cache-Status: app; hit, edge; fwd=uri-miss; detail=set-cookie"),
			"  second request\n    A: hit (X-Varnish: 8 2)\n    B: miss (Cache-Status: edge; fwd=uri-miss; detail=set-cookie)\n",
		},
		{says("x", "X-Varnish: 8", "Age: 9"), says("x", "Age: 3"), "    A: miss (X-Varnish: 8)\n    B: hit (Age: 3)\n"},
		{says("x", "X-Cache: TCP_MISS"), says("x", "Cache-Status: other; hit"), "    A: miss (X-Cache: TCP_MISS)\n    B: hit ("},
	} {
		differing, printed := run(t, Options{A: serve(t, c.a), B: serve(t, c.b)})
		if differing != 1 || !strings.Contains(printed, c.want) || !strings.HasSuffix(printed, "1 of 1 URL differs.\n") {
			t.Errorf("the report lacks %q:\n%s", c.want, printed)
		}
	}
}

func TestWhatCouldNotBeComparedIsSaid(t *testing.T) {
	t.Parallel()
	endless := func(w http.ResponseWriter, _ *http.Request) {
		for range 4 * maxBody >> 16 {
			_, _ = w.Write(make([]byte, 1<<16))
		}
	}
	for _, c := range []struct {
		a, b http.HandlerFunc
		want gap
	}{
		{says("x", "Age: 0"), says("x", "X-Varnish: 1"), untoldA},
		{says("x", "X-Cache: HIT", "X-App-Cache: MISS"), says("x", "X-Cache: HIT", "X-App-Cache: MISS"), untoldB},
		{endless, endless, longBody},
		{inTurn(says("ad: a b c"), says("ad: d")), says("ad: e f"), changingBody},
	} {
		differing, printed := run(t, Options{A: serve(t, c.a), B: serve(t, c.b)})
		if differing != 0 || !strings.Contains(printed, string(c.want)+": http://site.example/page\n") {
			t.Errorf("the report lacks %q:\n%s", c.want, printed)
		}
	}
}

func TestEachProxyGetsTwoGETsAsTheyWereWritten(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var got []string
	record := func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		got = append(got, fmt.Sprint(r.Method, " ", r.Host, " ", r.RequestURI, " ", r.Header.Get("Cookie")))
		http.Redirect(w, r, "/elsewhere", http.StatusFound)
	}
	o := Options{A: serve(t, record), B: serve(t, record), Header: http.Header{"Cookie": {"s=1"}}}
	var want []string
	for url, sent := range map[string]string{
		"https://localhost:1/a%2fb/../{c}?x=%zz#top": "localhost:1 /a%2fb/../{c}?x=%zz",
		"http://localhost?":                          "localhost /?",
		"http://localhost//café":                     "localhost //caf%C3%A9",
		o.A.String() + "/bare":                       o.A.host + " /bare",
	} {
		o.URLs = append(o.URLs, url, url)
		want = append(want, slices.Repeat([]string{"GET " + sent + " s=1"}, 4)...)
	}
	_, printed := run(t, o)
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) || !strings.HasSuffix(printed, "0 of 4 URLs differ.\n") {
		t.Errorf("got %q\nwant %q\n%s", got, want, printed)
	}
}

func TestFewURLsAreInFlightAndTheReportKeepsTheirOrder(t *testing.T) {
	t.Parallel()
	var begun atomic.Int64
	others := make(chan struct{})
	o := Options{A: serve(t, says("a")), B: serve(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/0" {
			<-others
			if n := begun.Load(); n != 2*(concurrency-1) {
				t.Errorf("%d requests went past a slow one", n)
			}
		} else if begun.Add(1) == 2*(concurrency-1) {
			close(others)
		}
	})}
	for i := range 20 {
		o.URLs = append(o.URLs, fmt.Sprint(o.A, "/", i))
	}
	_, printed := run(t, o)
	next := 0
	for line := range strings.Lines(printed) {
		if line == fmt.Sprintf("/%d\n", next) {
			next++
		}
	}
	if next != 20 {
		t.Errorf("/%d is out of order:\n%s", next, printed)
	}
}

func TestAnAnswerThatNeverEndsIsADifference(t *testing.T) {
	t.Parallel()
	stalls := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	differing, printed := run(t, Options{A: serve(t, says("x")), B: stalls, Timeout: time.Second})
	if differing != 1 || !strings.Contains(printed, "B: no whole answer within 1s") {
		t.Error(printed)
	}
}

func TestAProxyThatCannotBeReachedEndsTheRun(t *testing.T) {
	t.Parallel()
	free, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	secure := httptest.NewUnstartedServer(says("x"))
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	defer secure.Close()
	o := Options{A: serve(t, says("x")), URLs: []string{"http://localhost/"}, Timeout: time.Minute}
	for address, want := range map[string]string{free[0].String(): "refused", secure.URL: "--insecure", "https://" + o.A.host: "TLS"} {
		o.B = proxyAt(t, address)
		_, err := Run(t.Context(), o, io.Discard)
		if err == nil || !strings.HasPrefix(err.Error(), "cannot reach B, "+o.B.String()) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", address, err)
		}
	}
	o.B, o.Insecure = proxyAt(t, secure.URL), true
	if differing, printed := run(t, o); differing != 0 {
		t.Error(printed)
	}
}

func TestParseProxy(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"localhost:6081": "localhost:6081", "HTTPS://cache.example/": "cache.example:443", "http://[::1]": "[::1]:80",
		"urls.txt": "", "": "", ":80": "", "a:0": "", "a:70000": "", "ftp://a:1": "", "http://a/path": "", "http://a?b": "", "http://u:p@a": "",
	} {
		p, err := ParseProxy(text)
		if p.address != want || (err != nil) != (want == "") {
			t.Errorf("%q: %q, %v", text, p.address, err)
		}
	}
}
