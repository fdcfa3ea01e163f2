package admin_test

import (
	"cmp"
	"encoding/base64"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/admin"
)

const token = "open-sesame"

type headers map[string]string

type listener struct {
	*httptest.Server
	purges atomic.Int64
}

func start(t *testing.T, opts admin.Options) *listener {
	t.Helper()
	l := new(listener)
	opts.Gateway = http.HandlerFunc(func(http.ResponseWriter, *http.Request) { l.purges.Add(1) })
	opts.Metrics = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "edge_up 1") })
	l.Server = httptest.NewServer(admin.NewHandler(opts))
	t.Cleanup(l.Close)
	return l
}

// expect sends a request such as "GET /" and checks the status and part of the body.
func (l *listener) expect(t *testing.T, line string, h headers, status int, part string) http.Header {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequestWithContext(t.Context(), method, l.URL+path, http.NoBody)
	if err != nil {
		t.Fatal(err)
	}
	for name, value := range h {
		req.Header.Set(name, value)
	}
	req.Host = cmp.Or(h["Host"], req.Host)
	resp, err := l.Client().Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	if resp.StatusCode != status || !strings.Contains(string(body), part) {
		t.Errorf("%s %v: got %d %q, want %d with %q", line, h, resp.StatusCode, body, status, part)
	}
	return resp.Header
}

func (l *listener) expectPurges(t *testing.T, want int64) {
	t.Helper()
	if got := l.purges.Load(); got != want {
		t.Errorf("the gateway got %d requests, want %d", got, want)
	}
}

func basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

func TestRoutes(t *testing.T) {
	l := start(t, admin.Options{})
	for _, path := range []string{"/v1/invalidate", "/metrics", "/healthz", "/readyz"} {
		l.expect(t, "GET /v1", nil, 200, path)
	}
	l.expect(t, "GET /metrics", nil, 200, "edge_up")
	l.expect(t, "GET /healthz", nil, 200, "ok")
	l.expect(t, "HEAD /readyz", nil, 200, "")
	l.expect(t, "POST /v1", nil, 405, "use GET")
	l.expect(t, "GET /nothing", nil, 404, "no such route")
	l.expect(t, "POST /v1/invalidate", nil, 200, "")
	l.expectPurges(t, 1)
}

func TestProfilesAndTheMonitorNeedTheToken(t *testing.T) {
	monitor := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "the monitor") })
	l := start(t, admin.Options{Token: token, Monitor: monitor})
	holder := headers{"Authorization": "Bearer " + token}
	for path, part := range map[string]string{
		"/debug/pprof/": "heap", "/debug/pprof/goroutine?debug=1": "goroutine profile", "/": "the monitor", "/metrics/../x": "the monitor",
	} {
		l.expect(t, "GET "+path, nil, 401, "")
		l.expect(t, "GET "+path, holder, 200, part)
	}
	for _, path := range []string{"/debug/pprof/cmdline", "/debug/vars", "/v1/nothing"} {
		l.expect(t, "GET "+path, holder, 404, "")
	}
}

func TestRoutesWithoutAHandlerAreLeftOut(t *testing.T) {
	l := &listener{Server: httptest.NewServer(admin.NewHandler(admin.Options{}))}
	defer l.Close()
	l.expect(t, "GET /metrics", nil, 404, "no such route")
	l.expect(t, "POST /v1/invalidate", nil, 404, "no such route")
}

func TestReadiness(t *testing.T) {
	var draining atomic.Bool
	l := start(t, admin.Options{Ready: func() error {
		if draining.Load() {
			return errors.New("shutting down")
		}
		return nil
	}})
	l.expect(t, "GET /readyz", nil, 200, "ok")
	draining.Store(true)
	l.expect(t, "GET /readyz", nil, 503, "shutting down")
	l.expect(t, "GET /healthz", nil, 200, "ok")
}

func TestToken(t *testing.T) {
	l := start(t, admin.Options{Token: token})
	for _, line := range []string{"GET /healthz", "GET /readyz", "GET /metrics"} {
		l.expect(t, line, nil, 200, "")
	}
	for _, line := range []string{"GET /", "GET /nothing", "POST /v1/invalidate", "POST /healthz/../v1/invalidate"} {
		if got := l.expect(t, line, nil, 401, "missing").Values("WWW-Authenticate"); len(got) != 2 {
			t.Errorf("%s: WWW-Authenticate = %q, want Bearer and Basic", line, got)
		}
	}
	for _, wrong := range []string{token, "Bearer", "Bearer open", "Bearer " + token + "x", "Digest " + token, basic(token, ""), "Basic !"} {
		l.expect(t, "POST /v1/invalidate", headers{"Authorization": wrong}, 401, "token")
	}
	l.expectPurges(t, 0)
	for _, right := range []string{"Bearer " + token, "bearer  " + token, basic("", token), basic("anyone", token)} {
		l.expect(t, "POST /v1/invalidate", headers{"Authorization": right, "Host": "edge.example"}, 200, "")
	}
	l.expectPurges(t, 4)
}

func TestForeignHostIsRefusedWithoutAToken(t *testing.T) {
	l := start(t, admin.Options{})
	for _, host := range []string{"other.example", "localhost.example:8081", "127.0.0.1.example", "192.0.2.1:8081"} {
		h := headers{"Host": host, "Sec-Fetch-Site": "same-origin"}
		l.expect(t, "POST /v1/invalidate", h, 403, "EDGE_ADMIN_TOKEN")
		l.expect(t, "GET /metrics", h, 403, "EDGE_ADMIN_TOKEN")
	}
	l.expectPurges(t, 0)
	for _, host := range []string{"localhost", "LOCALHOST:8081", "127.0.0.2:9", "[::1]", "[::1]:8081"} {
		l.expect(t, "GET /v1", headers{"Host": host}, 200, "")
	}
}

func TestCrossSiteIsAlwaysRefused(t *testing.T) {
	for _, configured := range []string{"", token} {
		l := start(t, admin.Options{Token: configured})
		for _, h := range []headers{
			{"Sec-Fetch-Site": "cross-site"},
			{"Sec-Fetch-Site": "same-site"},
			{"Origin": "https://other.example"},
			{"Origin": "http://127.0.0.1:1"},
			{"Origin": "null"},
		} {
			h["Authorization"] = "Bearer " + token
			for _, line := range []string{"POST /v1/invalidate", "OPTIONS /v1/invalidate", "GET /", "GET /metrics"} {
				l.expect(t, line, h, 403, "cross-site")
			}
		}
		l.expectPurges(t, 0)
		for _, h := range []headers{{"Sec-Fetch-Site": "none"}, {"Sec-Fetch-Site": "same-origin"}, {"Origin": l.URL}} {
			h["Authorization"] = "Bearer " + token
			l.expect(t, "POST /v1/invalidate", h, 200, "")
		}
	}
}

func TestARefusedPersonGetsAPage(t *testing.T) {
	const accept = "text/html,application/xhtml+xml,*/*;q=0.8"
	monitor := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a refused request reached the monitor") })
	open, locked := start(t, admin.Options{Monitor: monitor}), start(t, admin.Options{Monitor: monitor, Token: token})
	linked := headers{"Accept": accept, "Sec-Fetch-Site": "cross-site"}
	for path, link := range map[string]string{"/?a=b": "./", "/metrics": "./", "/v1/monitor/snapshot": "./../../", "//other.example/": "./../../"} {
		header := open.expect(t, "GET "+path, linked, 403, `<a href="`+link+`">open the monitor</a>`)
		if !strings.HasPrefix(header.Get("Content-Type"), "text/html") || !strings.Contains(header.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
			t.Errorf("%s: the header is %v", path, header)
		}
	}
	open.expect(t, "POST /v1/invalidate", linked, 403, `{"error"`)
	open.expect(t, "GET /", headers{"Accept": accept, "Host": "other.example"}, 403, "<p>Use localhost")
	if header := locked.expect(t, "GET /", headers{"Accept": accept}, 401, "as the password"); header.Get("WWW-Authenticate") == "" {
		t.Error("the browser is not told to ask for the token")
	}
}

func TestRefusalsAreLoggedWithoutTheToken(t *testing.T) {
	var log strings.Builder
	l := start(t, admin.Options{Token: token, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	l.expect(t, "POST /v1/invalidate?token="+token, nil, 401, "missing")
	l.expect(t, "POST /service/"+token+"/purge_all?t="+token, nil, 401, "missing")
	l.expect(t, "POST /"+token, headers{"Authorization": "Bearer " + token + "x"}, 401, "wrong")
	l.expect(t, "GET /", headers{"Authorization": "Bearer " + token, "Origin": "null"}, 403, "cross-site")
	l.expect(t, "GET /healthz", nil, 200, "ok")
	l.Close()
	if got := log.String(); strings.Count(got, "admin request refused") != 2 || strings.Count(got, "purge refused") != 2 || strings.Contains(got, token) {
		t.Errorf("want four refusals, two of them purges, and no token in the log:\n%s", got)
	}
}

func TestCheckBind(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:8081", "127.9.9.9:0", "[::1]:8081", "localhost:8081"} {
		if err := admin.CheckBind(addr, ""); err != nil {
			t.Errorf("%s: %v", addr, err)
		}
	}
	for _, addr := range []string{":8081", "0.0.0.0:8081", "[::]:8081", "192.0.2.1:8081", "edge.example:8081"} {
		if err := admin.CheckBind(addr, ""); err == nil || !strings.Contains(err.Error(), "EDGE_ADMIN_TOKEN") {
			t.Errorf("%s without a token: error = %v, want one that names EDGE_ADMIN_TOKEN", addr, err)
		}
		if err := admin.CheckBind(addr, token); err != nil {
			t.Errorf("%s with a token: %v", addr, err)
		}
	}
	if err := admin.CheckBind("8081", token); err == nil || !strings.Contains(err.Error(), "host:port") {
		t.Errorf("no colon: error = %v", err)
	}
}
