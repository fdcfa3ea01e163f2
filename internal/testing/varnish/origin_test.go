//go:build peers

package varnish

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/loopback"
)

const (
	deadPort = "8089"
	// stepHeader says during which request the origin wrote a response, which tells a hit whatever the VCL hides.
	stepHeader = "Test-Step"
	public     = "Cache-Control: public, max-age=600"
	briefTTL   = 2 * time.Second
)

// trait is how the origin answers for a path that has the trait's name as a word. A word outlasts rewrites.
type trait struct {
	status  int
	headers []string
}

var traits = map[string]trait{
	"plain":      {},
	"public":     {headers: []string{public}},
	"maxage":     {headers: []string{"Cache-Control: max-age=150"}},
	"smaxage":    {headers: []string{"Cache-Control: max-age=0, s-maxage=1800"}},
	"zero":       {headers: []string{"Cache-Control: max-age=0"}},
	"private":    {headers: []string{"Cache-Control: private, max-age=600"}},
	"nostore":    {headers: []string{"Cache-Control: no-store"}},
	"nocache":    {headers: []string{"Cache-Control: no-cache"}},
	"setcookie":  {headers: []string{public, "Set-Cookie: session=new; Path=/"}},
	"bylanguage": {headers: []string{public, "Vary: Accept-Language"}},
	"bycookie":   {headers: []string{public, "Vary: Cookie"}},
	"esi":        {headers: []string{public, `Surrogate-Control: content="ESI/1.0"`}},
	"s301":       {status: 301, headers: []string{"Location: http://site.example:8000/moved"}},
	"s302":       {status: 302, headers: []string{"Location: /found"}},
	"s403":       {status: 403},
	"s404":       {status: 404},
	"s500":       {status: 500},
	"s503":       {status: 503},
	// It fails unless it is asked again during the same visitor's request.
	"flaky": {headers: []string{public}},
	// It closes the connection without an answer.
	"broken": {},
}

func traitNames() []string { return slices.Sorted(maps.Keys(traits)) }

var contentTypes = map[string]string{
	".css": "text/css", ".js": "text/javascript", ".json": "application/json", ".txt": "text/plain", ".jpg": "image/jpeg",
	".png": "image/png", ".woff2": "font/woff2", ".zip": "application/zip", ".pdf": "application/pdf",
}

// fetch is a request as the origin saw it, with its answer.
type fetch struct {
	backend, method, target, body string
	header                        http.Header
	// status is 0 for no answer.
	status int
	answer http.Header
}

// origin stands for all the backends of one proxy.
type origin struct {
	site *site
	// ports has the real port for each in the VCL.
	ports map[string]string

	mu      sync.Mutex
	step    int
	fetches []fetch
}

var backendPort = regexp.MustCompile(`\.port = "(\d+)"`)

func startOrigin(t *testing.T, s *site) *origin {
	o := &origin{site: s, ports: map[string]string{}}
	for _, vcl := range s.files {
		for _, match := range backendPort.FindAllStringSubmatch(vcl, -1) {
			o.startBackend(t, match[1])
		}
	}
	return o
}

func (o *origin) startBackend(t *testing.T, port string) {
	l, err := loopback.Listen()
	if err != nil {
		t.Fatal(err)
	}
	_, o.ports[port], _ = strings.Cut(l.Addr().String(), ":")
	if port == deadPort {
		l.Close()
		return
	}
	name := port
	for _, pool := range o.site.pools {
		if slices.Contains(pool, port) {
			name = strings.Join(pool, " or ")
		}
	}
	server := &httptest.Server{Listener: l, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.serve(name, w, r)
	})}}
	server.Start()
	t.Cleanup(server.Close)
}

// during returns what the origin saw while a step ran.
func (o *origin) during(step int, run func()) []fetch {
	o.mu.Lock()
	o.step, o.fetches = step, nil
	o.mu.Unlock()
	run()
	o.mu.Lock()
	defer o.mu.Unlock()
	// Either proxy asks again after a kept-alive connection breaks, and chance decides whether it had one.
	return slices.CompactFunc(slices.Clone(o.fetches), func(a, b fetch) bool { return a.status == 0 && b.status == 0 })
}

func (o *origin) serve(backend string, w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, "/health") {
		return
	}
	sent, _ := io.ReadAll(r.Body)
	f := fetch{backend: backend, method: r.Method, target: r.RequestURI, body: string(sent), header: r.Header.Clone()}
	f.header.Set("Host", r.Host)
	// Varnish revalidates a purged copy if its expiry thread has not yet removed it, which is chance.
	f.header.Del("If-None-Match")
	o.mu.Lock()
	status, body := o.answer(w.Header(), r.Method, r.URL.Path)
	f.status, f.answer = status, w.Header().Clone()
	o.fetches = append(o.fetches, f)
	o.mu.Unlock()
	if status == 0 {
		panic(http.ErrAbortHandler)
	}
	// The padding makes it worth compressing.
	body = fmt.Sprintf("<p>%s has %s</p>%s\n%s", backend, r.URL.Path, body, strings.Repeat("<br>", 100))
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	fmt.Fprint(w, body)
}

func (o *origin) answer(h http.Header, method, urlPath string) (status int, body string) {
	status = http.StatusOK
	lines := []string{
		"Content-Type: " + cmp.Or(contentTypes[strings.ToLower(path.Ext(urlPath))], "text/html; charset=utf-8"),
		"Server: mock", "X-Powered-By: PHP", `Etag: "v1"`, fmt.Sprint(stepHeader, ": ", o.step),
	}
	for _, word := range strings.FieldsFunc(strings.ToLower(urlPath), func(r rune) bool { return strings.ContainsRune("/-_.:", r) }) {
		status, lines = cmp.Or(traits[word].status, status), append(lines, traits[word].headers...)
		switch {
		case word == "broken":
			return 0, ""
		case word == "flaky" && !slices.ContainsFunc(o.fetches, func(f fetch) bool { return f.method == method }):
			status, lines = http.StatusServiceUnavailable, lines[:len(lines)-1]
		case word == "brief":
			lines = append(lines, fmt.Sprint("Cache-Control: public, max-age=", briefTTL.Seconds()))
		case word == "esi":
			body = fmt.Sprintf(`<esi:include src="/_fragment/maxage-%d"/><esi:remove>not assembled</esi:remove>`, crc32.ChecksumIEEE([]byte(urlPath)))
		}
	}
	for _, line := range o.site.originHeaders {
		part, header, _ := strings.Cut(line, " ")
		if strings.Contains(urlPath, part) {
			lines = append(lines, header)
		}
	}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		h.Set(name, value)
	}
	return status, body
}
