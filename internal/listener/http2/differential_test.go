package http2_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/listener/adapter"
)

// script is one request, frame by frame.
type script struct {
	head    []string
	body    []string // nil if the head ends the stream
	trailer []string
}

// play returns what the handler has said of the request, or "refused".
func (s script) play(c *client) string {
	id := c.open(s.body == nil, s.head...)
	for i, data := range s.body {
		must(c.t, c.WriteDataPadded(id, i == len(s.body)-1 && s.trailer == nil, []byte(data), make([]byte, len(data)%3)))
	}
	if s.trailer != nil {
		c.sendBlock(id, true, s.trailer...)
	}
	a := c.answerTo(id)
	for !a.ended && a.reset == "" && c.step() == nil {
		continue
	}
	if !a.ended || !strings.HasPrefix(a.heads[len(a.heads)-1], "200") {
		return "refused"
	}
	return string(a.body)
}

// serveReference serves the same site with net/http.
func serveReference(t *testing.T) net.Addr {
	reference := &http.Server{
		Handler: adapter.New(newSite(), options()), Protocols: new(http.Protocols), DisableGeneralOptionsHandler: true,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
	reference.Protocols.SetUnencryptedHTTP2(true)
	socket := listen(t)
	go func() { _ = reference.Serve(socket) }()
	t.Cleanup(func() { reference.Close() })
	return socket.Addr()
}

func without(head []string, name string) []string {
	return slices.DeleteFunc(head, func(field string) bool { return strings.HasPrefix(field, name+": ") })
}

func TestNothingMalformedReachesAHandlerAsWhole(t *testing.T) {
	t.Parallel()
	scripts := []script{
		{head: request("G T", "/")}, {head: request("GET", "/a b")}, {head: request("GET", "/a\tb")}, {head: request("GET", "a")},
		{head: request("GET", "/ HTTP/1.1\r\nHost: a\r\n\r\nGET /")}, {head: request("GET", "")}, {head: request("GET", "*")},
		{head: request("GET", "http://other.test/a")},
		{head: without(request("GET", "/"), ":method")}, {head: without(request("GET", "/"), ":scheme")}, {head: without(request("GET", "/"), ":path")},
		{head: []string{":method: GET", ":scheme: http://a/?", ":authority: a", ":path: /"}},
		{head: []string{":method: GET", ":scheme: http", ":authority: a@b", ":path: /"}},
		{head: []string{":method: GET", ":scheme: http", "accept: *", ":authority: a", ":path: /"}},
		{head: request("POST", "/", "content-length: 3"), body: []string{"ab"}},
		{head: request("POST", "/", "content-length: 3"), body: []string{"ab", "cd"}},
		{head: request("POST", "/", "content-length: 3"), body: []string{"ab"}, trailer: []string{"a: b"}},
		{head: request("POST", "/", "content-length: 2", "content-length: 2"), body: []string{"ab"}},
		{head: request("POST", "/", "content-length: +2"), body: []string{"ab"}},
		{head: request("POST", "/"), body: []string{"ab"}, trailer: []string{":path: /"}},
		{head: request("POST", "/"), body: []string{"ab"}, trailer: []string{"a: b\r\n\r\nGET /"}},
	}
	for _, field := range []string{
		":path: /again", ":status: 200", ":protocol: websocket", "host: other.test", "content-length: 1", "content-length: ",
		"transfer-encoding: chunked", "connection: close", "upgrade: h2c", "keep-alive: 1", "proxy-connection: close", "te: gzip",
		"Capital: 1", "a b: 1", "a:b: 1", ": 1", "é: 1", "a: b\r\nc: d", "a: b\nc", "a: b\x00", "a\r\nb: c",
	} {
		scripts = append(scripts, script{head: request("GET", "/", field)})
	}
	c := dial(t, serve(t).address)
	for _, s := range scripts {
		if got := s.play(c); got != "refused" {
			t.Errorf("%q: the handler got %q", s, got)
		}
	}
	c.expect(c.get("/", "a: b\r\n"), "400", "control character", "PROTOCOL_ERROR")
	c.expect(c.get("/a", "host: SHOP.test", "te: trailers", "x-y:  b "), "GET shop.test/a [{Te trailers} {X-Y b}]")
}

func randomScript(r *rand.Rand) (s script) {
	// The first of the choices are the usual ones.
	pick := func(choices ...string) string { return choices[min(r.IntN(len(choices)), r.IntN(len(choices)))] }
	s.head = request(pick("GET", "POST", "GET", "PUT", "OPTIONS", "purge", "A/B"), pick("/", "/a?b=c", "//a/../b", "/%2F?", "/é", "*", "/#"))
	for range r.IntN(5) {
		s.head = append(s.head, pick("accept: */*", "cookie: a=1", "cookie: b=2", "x-a: 1", "x-a:  2\t", "x_b: ", "x-c: é", "host: shop.test",
			"x-long: "+strings.Repeat("é", 5000), "te: gzip", "X-A: 1", "connection: x-a", "x-a: \x7f", ":path: /"))
	}
	if r.IntN(2) == 0 {
		return s
	}
	length := 0
	for range 1 + r.IntN(3) {
		s.body = append(s.body, string(content(r.IntN(3)*r.IntN(50))))
		length += len(s.body[len(s.body)-1])
	}
	if length > 1 && r.IntN(2) == 0 {
		s.head = append(s.head, fmt.Sprint("content-length: ", length+cmp.Compare(r.IntN(8)/7, r.IntN(8)/7)))
	}
	if r.IntN(3) == 0 {
		s.head, s.trailer = append(s.head, "trailer: x-sum"), []string{pick("x-sum: 1", "x-sum: ", "X-Sum: 1")}
	}
	return s
}

func TestRequestsReadAsNetHTTPReadsThem(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(1, 2))
	ours, theirs := dial(t, serve(t).address, window(1<<20)), serveReference(t)
	must(t, ours.WriteWindowUpdate(0, 1<<30))
	accepted := 0
	for range 600 {
		s := randomScript(r)
		reference := dial(t, theirs) // some of its refusals end the connection
		got, want := s.play(ours), s.play(reference)
		reference.conn.Close()
		if got != want {
			t.Errorf("%.200q:\n got %.300q\nwant %.300q", s, got, want)
		}
		if got != "refused" {
			accepted++
		}
	}
	if accepted < 200 || accepted > 550 {
		t.Errorf("%d of 600 scripts were accepted, so one side is hardly tested", accepted)
	}
}
