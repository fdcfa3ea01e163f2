package server_test

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	token        = "open-sesame"
	fromLoopback = "purge_from: 127.0.0.1"
)

func withToken(t *testing.T) string { return withSecret(t, token) }

func withSecret(t *testing.T, secret string) string {
	file := filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(file, []byte(secret), 0o600))
	return "admin_token_file: " + file
}

type shopPage struct {
	host, target string
	lines        []string
}

// shopPages are near misses of each other, by URL and by tag.
func shopPages() map[string]shopPage {
	page := func(target string, lines ...string) shopPage { return shopPage{"shop.example", target, lines} }
	return map[string]shopPage{
		"home":      page("/", "Cache-Tags: front node_list"),
		"node1":     page("/news/1", "Cache-Tags: node:1 config:system.site", "Xkey: post-1"),
		"node1de":   page("/news/1", "Cache-Tags: node:1", "Xkey: post-1", "Content-Language: de"),
		"node12":    page("/news/12", "Cache-Tags: node:12 config:systemXsite", "Xkey: post-12"),
		"paged":     page("/news/1?page=2&sort=new", "X-Cache-Tags: my-post-1,two words"),
		"letter":    page("/newsletter", "X-Magento-Tags: cat_p_1,c++", "X-Pool: mail"),
		"product":   page("/de/news/projects", "X-Magento-Tags: cat_p_12,cat_c_2"),
		"book":      page("/books/1", "Cache-Tags: /books/1", "Content-Type: application/ld+json"),
		"books":     page("/books", "Cache-Tags: /books,/shelves/books/1", "Content-Type: application/ld+json"),
		"cafe":      page("/caf%c3%a9/a+b", "Surrogate-Key: a|b"),
		"style":     page("/style.css", "Content-Type: text/css"),
		"elsewhere": {"blog.example", "/news/1", []string{"Cache-Tags: node:1"}},
	}
}

// shop is an edge in front of shopPages.
type shop struct {
	*edgetest.Edge
	t    *testing.T
	gate *edgetest.Gate
}

// openShop returns a shop whose origin waits at the gate.
func openShop(t *testing.T, settings ...string) *shop {
	s, pages := &shop{t: t, gate: edgetest.NewGate(t)}, shopPages()
	s.Edge = edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		s.gate.Pass(r)
		name := r.Header.Get("X-Page")
		edgetest.Reply(w, name, append([]string{"Cache-Control: public, max-age=60", "Vary: X-Page"}, pages[name].lines...)...)
		edgetest.Flush(w) // without a length, a visit ends only once its page is stored
	}, settings...)
	return s
}

func stockedShop(t *testing.T, settings ...string) *shop {
	s := openShop(t, settings...)
	s.gate.Open()
	for name := range shopPages() {
		s.visit(name)().Is(name)
	}
	return s
}

func (s *shop) visit(name string) func() *edgetest.Response {
	page := shopPages()[name]
	return s.Go(page.target, "Host: "+page.host, "X-Page: "+name)
}

// expect visits every page. Those named must be gone, or stale if marked with "~", and the
// rest must be hits. "*" names all, and "-name" makes an exception.
func (s *shop) expect(purged string) {
	s.t.Helper()
	names := strings.Fields(purged)
	for _, name := range slices.Sorted(maps.Keys(shopPages())) {
		want := "hit"
		if slices.Contains(names, "~"+name) {
			want = "fwd=stale"
		} else if slices.Contains(names, name) || slices.Contains(names, "*") && !slices.Contains(names, "-"+name) {
			want = "miss"
		}
		s.visit(name)().Is(name).Cached(want)
	}
}

// wire writes a request as its lines, each ending in CRLF, with a body after an empty line.
func wire(text string) string {
	head, body, hasBody := strings.Cut(text, "\n\n")
	if hasBody {
		head += fmt.Sprint("\nContent-Length: ", len(body))
	}
	return strings.ReplaceAll(head, "\n", "\r\n") + "\r\n\r\n" + body
}

// send writes bytes to a listener, and checks the status and a part of the answer.
func (s *shop) send(to net.Addr, request string, status int, part string) (body string) {
	s.t.Helper()
	_, body = s.exchange(to, request, status, part)
	return body
}

// exchange is send, and returns the answer's header too.
func (s *shop) exchange(to net.Addr, request string, status int, part string) (_ http.Header, body string) {
	s.t.Helper()
	conn, err := net.Dial("tcp", to.String())
	must(s.t, err)
	defer conn.Close()
	must(s.t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	_, err = io.WriteString(conn, wire(request))
	must(s.t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(s.t, err)
	text, err := io.ReadAll(resp.Body)
	must(s.t, err)
	if resp.StatusCode != status || !strings.Contains(string(text), part) {
		s.t.Errorf("%.400s\ngot %d %s\nwant %d with %q", request, resp.StatusCode, text, status, part)
	}
	return resp.Header, string(text)
}

// withLine adds a header line to a request.
func withLine(request, line string) string { return strings.Replace(request, "\n", "\n"+line+"\n", 1) }

func (s *shop) expectCount(dialect, result string, want float64) {
	s.t.Helper()
	if got := s.Metric(fmt.Sprintf(`edge_purge_requests_total{dialect=%q,result=%q}`, dialect, result)); got != want {
		s.t.Errorf("%s purges counted as %s: %v, want %v", dialect, result, got, want)
	}
}
