package listener_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestTargetsReachTheOriginRaw(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, nil, rawOrigin(t, func(conn net.Conn, line string) {
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n%s", line)
	}))
	w := dial(t, e)
	for _, target := range []string{
		"/", "//", "//a//b", "//a%2Fb?", "//a?b=%zz", "/a%2Fb%2f", "/%zz", "/%", "/%00", "/a/../b/./c", "/../..", "/a?", "/a??",
		"/a?b=1&b=2;c+d", "/café", "/\xff", `/a\b"{}`, "/go?to=http://u:p@[x/", "/http://x:y/", "//x:y/z://", "/a;b=c",
		"//a%2Fb{", "//%zz?q", "//café?",
	} {
		w.send("GET "+target+" HTTP/1.1|Host: a||").expect(200, "GET "+target+" HTTP/1.1")
	}
	w.send("GET http://b/c%2F? HTTP/1.1|Host: a||").expect(200, "GET /c%2F? HTTP/1.1")
	w.send("OPTIONS * HTTP/1.1|Host: a||").expect(200, "OPTIONS * HTTP/1.1")
	w.send("PROPFIND /a HTTP/1.1|Host: a||").expect(200, "PROPFIND /a HTTP/1.1")
}

func TestHeadersAreNeitherInventedNorMerged(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = nil
		edgetest.Reply(w, "<html>", "Set-Cookie: b=2", "Set-Cookie: a=1", "Link: <b>", "Link: <a>",
			"Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5", "Proxy-Authenticate: Basic")
	})
	w := dial(t, e)
	resp := w.send("POST / HTTP/1.1|Host: Shop.example:81|X-A: 2|Cookie: b=2|x-a: 1|Cookie: a=1|X-Empty:|Via: 1.1 cdn|"+
		"Connection: x-hop|X-Hop: 1|Keep-Alive: 5|TE: gzip|Upgrade: h2c|Proxy-Authorization: x|"+
		"X-Forwarded-For: 192.0.2.1|X-Forwarded-Prefix: /p|Forwarded: for=x|Content-Length: 1||x").expect(200, "<html>")
	got := e.Origin.Last("/")
	edgetest.Sent(t, got).Has("Via: 1.1 cdn, 1.1 edge", "X-Forwarded-For: 127.0.0.1", "X-Forwarded-Proto: http",
		"X-Forwarded-Host: Shop.example:81", "X-Forwarded-Port: 81", "X-Forwarded-Prefix:", "Forwarded:", "Content-Length: 1",
		"Content-Type:", "User-Agent:", "Accept-Encoding:", "Connection:", "X-Hop:", "Keep-Alive:", "TE:", "Upgrade:", "Proxy-Authorization:")
	if s := fmt.Sprintf("%s %q %q %q", got.Host, got.Header["X-A"], got.Header["Cookie"], got.Header["X-Empty"]); s != `Shop.example:81 ["2" "1"] ["b=2; a=1"] [""]` {
		t.Errorf("the origin got %s", s)
	}
	if s := fmt.Sprintf("%q %q", resp.Header["Set-Cookie"], resp.Header["Link"]); s != `["b=2" "a=1"] ["<b>" "<a>"]` {
		t.Errorf("the visitor got %s", s)
	}
	for _, name := range []string{"Content-Type", "Server", "Connection", "X-Hop", "Keep-Alive", "Proxy-Authenticate"} {
		if values := resp.Header[name]; values != nil {
			t.Errorf("the visitor got %s: %q", name, values)
		}
	}
	w.send("GET /agents HTTP/1.1|Host: a|User-Agent: one|User-Agent: two||").expect(200, "")
	edgetest.Sent(t, e.Origin.Last("/agents")).Has("User-Agent: one, two")
}

func TestAnEmptyBodyKeepsItsLength(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(http.ResponseWriter, *http.Request) {})
	w := dial(t, e)
	for _, method := range []string{"DELETE", "PROPFIND", "OPTIONS", "FOO", "GET", "POST", "PUT", "PATCH"} {
		w.send(method+" / HTTP/1.1|Host: a|Content-Length: 0||").expect(200, "")
		edgetest.Sent(t, e.Origin.Last("/")).Has("Content-Length: 0")
	}
	for _, method := range []string{"DELETE", "GET"} {
		w.send(method+" / HTTP/1.1|Host: a|Content_Length: 0||").expect(200, "")
		edgetest.Sent(t, e.Origin.Last("/")).Has("Content-Length:", "Content_Length:")
	}
}

func TestCookieLinesAreJoinedBeforeTheKeyIsMade(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, fmt.Sprintf("%q", r.Header["Cookie"]), "Cache-Control: max-age=60", "Vary: Cookie")
	})
	w := dial(t, e)
	w.send("GET / HTTP/1.1|Host: a|Cookie: a=1|Accept: */*|cookie:|COOKIE: user=ann||").expect(200, `["a=1; user=ann"]`)
	w.send("GET / HTTP/1.1|Host: a|Cookie: a=1; user=ann||").expect(200, `["a=1; user=ann"]`)
	w.send("GET / HTTP/1.1|Host: a|Cookie: a=1|Cookie: user=bob||").expect(200, `["a=1; user=bob"]`)
	w.send("GET / HTTP/1.1|Host: a|Cookie: a=1||").expect(200, `["a=1"]`)
	if n := e.Origin.Count("/"); n != 3 {
		t.Errorf("%d fetches for three visitors", n)
	}
}

func TestHTTP10(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			edgetest.Flush(w)
		}
		if _, _ = io.WriteString(w, "hello"); r.URL.Path == "/cut" {
			edgetest.Flush(w)
			panic(http.ErrAbortHandler)
		}
	})
	w := dial(t, e)
	if resp := w.send("GET / HTTP/1.0|Connection: keep-alive||").expect(200, "hello"); resp.Header.Get("Connection") != "keep-alive" {
		t.Errorf("not kept alive: %v", resp.Header)
	}
	edgetest.Sent(t, e.Origin.Last("/")).Has("Via: 1.0 edge")
	w.send("GET / HTTP/1.0||").expect(200, "hello")
	w.expectClosed()

	if resp := dial(t, e).send("GET /stream HTTP/1.0|Connection: keep-alive||").expect(200, "hello"); resp.TransferEncoding != nil || !resp.Close {
		t.Errorf("a body without a length must end with the connection: %+v", resp)
	}
	if got, err := io.ReadAll(dial(t, e).send("GET /cut HTTP/1.0||")); err == nil {
		t.Errorf("a cut body ended like a whole one: %q", got)
	}
}

func TestHeadAndPipeliningKeepTheConnectionInStep(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/cached":
			edgetest.Reply(w, "stored", "Cache-Control: public, max-age=60", `ETag: "1"`)
		case "/stream":
			edgetest.Flush(w)
		case "/empty":
			w.WriteHeader(http.StatusNoContent)
		default:
			echo(w, r)
		}
	})
	const rest = " HTTP/1.1|Host: a|"
	w := dial(t, e).send("HEAD /cached" + rest + "|GET /cached" + rest + "|HEAD /cached" + rest + "|HEAD /stream" + rest +
		"|GET /cached" + rest + `If-None-Match: "1"||GET /empty` + rest + "|POST /a" + rest + "Content-Length: 3||abc" +
		"POST /b" + rest + "Transfer-Encoding: chunked||2;x=y|de|1|f|0|X-Sum: 1||GET /c" + rest + "Connection: close||")
	expectHead := func(length int64) {
		t.Helper()
		if resp := w.head(http.MethodHead); resp.StatusCode != 200 || resp.ContentLength != length {
			t.Errorf("HEAD: status %d, length %d; want length %d", resp.StatusCode, resp.ContentLength, length)
		}
	}
	expectHead(6)
	w.expect(200, "stored")
	expectHead(6)
	expectHead(-1)
	w.expect(304, "")
	w.expect(204, "")
	w.expect(200, "POST /a 3 [abc]")
	w.expect(200, "POST /b -1 [def]")
	w.expect(200, "GET /c 0 []")
	w.expectClosed()
}

func TestAmbiguousRequestsAreRefusedAndClosed(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo)
	const post = "POST / HTTP/1.1|Host: a|"
	for name, request := range map[string]string{
		"length, then chunked": post + "Content-Length: 5|Transfer-Encoding: chunked||0||",
		"chunked, then length": post + "Transfer-Encoding: chunked|Content-Length: 5||0||",
		"two lengths":          post + "Content-Length: 1|Content-Length: 2||ab",
		"list of lengths":      post + "Content-Length: 1, 1||a",
		"signed length":        post + "Content-Length: +1||a",
		"negative length":      post + "Content-Length: -1||",
		"huge length":          post + "Content-Length: 18446744073709551617||a",
		"empty length":         post + "Content-Length:||",
		"identity":             post + "Transfer-Encoding: identity||",
		"two codings":          post + "Transfer-Encoding: gzip, chunked||0||",
		"chunked twice":        post + "Transfer-Encoding: chunked|Transfer-Encoding: chunked||0||",
		"chunked in HTTP/1.0":  "POST / HTTP/1.0|Connection: keep-alive|Transfer-Encoding: chunked||0||",
		"space before colon":   post + "Content-Length : 1||a",
		"tab before colon":     post + "Content-Length\t: 1||a",
		"folded":               post + "X: a| Content-Length: 1||a",
		"bare LF":              post + "X: a\nContent-Length: 1||a",
		"bare CR":              post + "X: a\rContent-Length: 1||a",
		"NUL":                  post + "X: a\x00||",
		"no colon":             post + "X||",
		"odd name":             post + "X(y): 1||",
		"no name":              post + ": 1||",
		"two hosts":            post + "Host: b||",
		"no host":              "GET / HTTP/1.1||",
		"odd host":             "GET / HTTP/1.1|Host: a/b||",
		"relative target":      "GET a HTTP/1.1|Host: a||",
		"tab in target":        "GET /a\tb HTTP/1.1|Host: a||",
		"HTTP/2 in the clear":  "GET / HTTP/2.0|Host: a||",
		"bad chunk size":       "POST /chunks HTTP/1.1|Host: a|Transfer-Encoding: chunked||0x1|a|0||",
		"overlong chunk":       "POST /chunks HTTP/1.1|Host: a|Transfer-Encoding: chunked||1|ab|0||",
	} {
		t.Run(name, func(t *testing.T) {
			w := dial(t, e).send(request + "GET / HTTP/1.1|Host: a||")
			w.expect(400, "")
			w.expectClosed()
		})
	}
	if n := e.Origin.Count("/"); n != 0 {
		t.Errorf("%d requests reached the origin", n)
	}
}

func TestRequestHeadLimit(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo)
	e.Get("/", "Cookie: a="+strings.Repeat("x", 31<<10)).HasStatus(200)
	e.Get("/", "Cookie: a="+strings.Repeat("x", 33<<10)).HasStatus(431).Says("limits.request_head")
}

func TestAnOriginsSpaceBeforeAColonHidesNoHeader(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, nil, rawOrigin(t, func(conn net.Conn, line string) {
		field := map[string]string{
			"/cookie": "Set-Cookie: a=1\r\nset-cookie  : b=2", "/private": "Cache-Control : private",
			"/tagged": "Surrogate-Key : k\r\nNot A Name: 1",
		}[strings.Fields(line)[1]]
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nConnection: close\r\nCache-Control: max-age=60\r\n%s\r\n\r\nbody", field)
	}))
	e.Get("/cookie").Is("body").Has("Set-Cookie: a=1, b=2").Cached("detail=set-cookie")
	e.Get("/private").Is("body").Cached("detail=private")
	for name := range dial(t, e).send("GET /tagged HTTP/1.1|Host: a||").expect(200, "body").Header {
		if strings.Contains(name, " ") {
			t.Errorf("the visitor got a header named %q", name)
		}
	}
	edgetest.Eventually(t, "the purge by its tag", func() bool { return e.PurgeIDs("k") == 1 })
}

func TestARequestWithoutCarriageReturnsIsRefusedAtOnce(t *testing.T) {
	t.Parallel()
	w := dial(t, edgetest.Start(t, echo, "client_timeout: 1h")).send("GET / HTTP/1.1\nHost: a\n\n")
	w.expect(400, "CRLF")
	w.expectClosed()
}

func TestPlainHTTPOnATLSListenerIsToldSo(t *testing.T) {
	t.Parallel()
	s, address := serveTLS(t, nil, &tls.Config{})
	t.Cleanup(func() { _ = s.Shutdown(context.Background()) })
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	newWire(t, conn).send("GET / HTTP/1.1|Host: a||").expect(400, "https://")
}

func TestNothingAfterAnAmbiguousTrailerIsARequest(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, echo)
	const head, hidden = "POST / HTTP/1.1|Host: a|Transfer-Encoding: chunked|", "GET /hidden HTTP/1.1|Host: a||"
	for _, end := range []string{"0|\n", "0|X: 1\n|", "0|X: 1|\n", "00;x|\n"} {
		atOnce, later := dial(t, e).send(head+"|1|a|"+end+hidden), dial(t, e).send(head+"Expect: 100-continue||")
		later.expect(100, "")
		for _, w := range []*wire{atOnce, later.send("1|a|" + end + hidden)} {
			w.expect(200, "[a]")
			w.expectClosed()
		}
	}
	if n := e.Origin.Count("/hidden"); n != 0 {
		t.Errorf("%d hidden requests reached the origin", n)
	}
	w := dial(t, e).send(head + "|5|a\n\nb\n|0|X: 1||" + hidden)
	w.expect(200, "[a\n\nb\n]")
	w.expect(200, "GET /hidden")
}

// The origin reads no body, so it takes one for the next request and answers that late.
func TestABodyThatTheOriginIgnoresAnswersNobodysRequest(t *testing.T) {
	t.Parallel()
	l := listen(t)
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer conn.Close()
				lines, unanswered := bufio.NewScanner(conn), []string{}
				for lines.Scan() {
					if request := strings.Fields(lines.Text()); len(request) == 3 && request[2] == "HTTP/1.1" {
						unanswered = append(unanswered, request[1])
					} else if len(request) == 0 && unanswered[len(unanswered)-1] != "/hidden" {
						fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(unanswered[0]), unanswered[0])
						unanswered = unanswered[1:]
					}
				}
			}()
		}
	}()
	e := edgetest.Start(t, nil, "origin: http://"+l.Addr().String())
	for _, method := range []string{"GET", "OPTIONS"} {
		e.Do(method, "/first", "GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n").Is("/first")
		e.Get("/next").Is("/next")
	}
}
