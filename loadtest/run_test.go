package loadtest

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

func TestWhatIsSent(t *testing.T) {
	t.Parallel()
	heads := make(chan string, 1)
	url := serveRaw(t, func(c *net.TCPConn, head string) { heads <- head; say(c, emptyOK) })
	r := mustRun(t, Options{
		URLs: []string{url + "//a/../%2f%zz|é?b=1&a=%20#top"}, Requests: 1, Gzip: true,
		Header: http.Header{"host": {"shop.example"}, "Cookie": {"lang=de"}, "User-Agent": {"mine"}},
		Users:  Users{Values: []string{"secret"}, Cookie: "session", Header: "X-User"},
	})
	want := "GET //a/../%2f%zz|%C3%A9?b=1&a=%20 HTTP/1.1\nHost: shop.example\nAccept: */*\nAccept-Encoding: gzip\n" +
		"User-Agent: mine\nCookie: lang=de; session=secret\nX-User: secret\n\n"
	if got := <-heads; got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	if strings.Contains(render(t, r.WriteJSON), "secret") {
		t.Error("the report holds a user's value")
	}
}

func TestEveryUserAsksForEveryURLOverFewConnections(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	pairs, peers := map[string]bool{}, map[string]bool{}
	handler := func(_ http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		pairs[r.Host+r.URL.Path+r.Header.Get("X-User")], peers[r.Host+r.RemoteAddr] = true, true
	}
	a, b := serve(t, handler), serve(t, handler)
	r := mustRun(t, Options{
		URLs: []string{a + "/1", a + "/2", b + "/1", b + "/2"}, Connections: 2, Requests: 24,
		Users: Users{Header: "X-User", Values: strings.Fields("a b c d e f")},
	})
	if len(pairs) != 24 || len(peers) > 4 || r.Statuses[200] != 24 || r.Cache != nil {
		t.Errorf("%d pairs over %d connections: %+v", len(pairs), len(peers), r)
	}
}

func TestDurationEndsARun(t *testing.T) {
	t.Parallel()
	var seen atomic.Int64
	url := serve(t, func(http.ResponseWriter, *http.Request) { seen.Add(1) })
	r := mustRun(t, Options{URLs: []string{url}, Connections: 2, Duration: 50 * time.Millisecond})
	if r.Seconds < 0.05 || r.Responses != seen.Load() || r.Interrupted || len(r.Timeline) == 0 {
		t.Errorf("the server saw %d: %+v", seen.Load(), r)
	}
}

func TestInterruptionDropsWhatIsInFlight(t *testing.T) {
	t.Parallel()
	for _, rate := range []float64{0, 1000} {
		ctx, cancel := context.WithCancel(t.Context())
		var seen atomic.Int64
		url := serve(t, func(_ http.ResponseWriter, r *http.Request) {
			if seen.Add(1) > 5 {
				<-r.Context().Done()
			}
		})
		r, err := Run(ctx, Options{URLs: []string{url}, Connections: 1, Rate: rate, Duration: time.Hour, Timeout: time.Hour,
			Progress: func(p Progress) {
				if p.Requests == 5 {
					cancel()
				}
			}})
		cancel()
		if err != nil || !r.Interrupted || r.Requests != 5 || r.Failed != 0 {
			t.Errorf("rate %v: %+v, %v", rate, r, err)
		}
	}
}

func TestAnIdleConnectionThatWasClosedIsNoError(t *testing.T) {
	t.Parallel()
	closed := make(chan bool, 2)
	url := serveRaw(t, func(c *net.TCPConn, _ string) { say(c, emptyOK); c.Close(); closed <- true })
	c := conn{site: site{address: strings.TrimPrefix(url, "http://")}}
	defer c.close()
	for range 2 {
		if _, err := c.exchange(t.Context(), []byte("GET / HTTP/1.1\r\n\r\n"), time.Now(), time.Minute); err != nil {
			t.Fatal(err)
		}
		<-closed
		time.Sleep(2 * idleCheckAfter)
	}
}

func TestAServerThatGoesAway(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(nil)
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		server.Listener.Close()
		w.Header().Set("Connection", "close")
	})
	server.Start()
	defer server.Close()
	opts := Options{URLs: []string{server.URL}, Connections: 1, Requests: 3}
	if r := mustRun(t, opts); r.Responses != 1 || len(r.Errors) != 1 || r.Errors[0].Kind != Refused || r.Errors[0].Count != 2 {
		t.Errorf("got %+v", r)
	}
	if _, err := Run(t.Context(), opts); !errors.Is(err, errRefused) {
		t.Errorf("a run against it: %v", err)
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { say(w, r.TLS.ServerName) }))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	opts := Options{URLs: []string{server.URL}, Requests: 1, Header: http.Header{"Host": {"example.com:8443"}}}
	if _, err := Run(t.Context(), opts); kindOf(err) != TLS {
		t.Errorf("with an unknown authority: %v", err)
	}
	opts.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	opts.TLS.RootCAs.AddCert(server.Certificate())
	if r := mustRun(t, opts); r.BodyBytes != int64(len("example.com")) {
		t.Errorf("got %+v", r)
	}
}

type purger func(invalidator.Message) (int, error)

func (p purger) Invalidate(_ context.Context, m invalidator.Message) (invalidator.Result, error) {
	matched, err := p(m)
	return invalidator.Result{Entries: matched}, err
}

func TestPurgesAreCounted(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var good, bad atomic.Int64
	enough := make(chan struct{})
	opts := Options{
		URLs: []string{serve(t, func(http.ResponseWriter, *http.Request) {
			select {
			case <-enough:
			case <-ctx.Done():
			}
		})},
		Requests: 1, Timeout: time.Hour,
		Purges: Purges{Rate: 200, Messages: []invalidator.Message{{IDs: []string{"good"}}, {IDs: []string{"bad"}}}},
	}
	opts.Purges.Invalidator = purger(func(m invalidator.Message) (int, error) {
		if m.IDs[0] == "good" {
			good.Add(1)
			return 3, nil
		}
		if bad.Add(1) == 2 {
			close(enough)
		}
		return 0, errors.New("broken")
	})
	p := mustRun(t, opts).Purges
	counted := good.Load() - 1 // one came before the run
	if p.Failed < 2 || p.Failed != bad.Load() || p.Sent != counted+p.Failed || p.Invalidated != 3*counted ||
		p.Latency.Count != counted+p.Unsent || p.FirstError != "broken" {
		t.Errorf("%d good and %d bad: %+v", counted, bad.Load(), p)
	}

	opts.Purges.Messages = opts.Purges.Messages[1:]
	if _, err := Run(ctx, opts); err == nil || err.Error() != "cannot purge: broken" {
		t.Errorf("when the first purge fails: %v", err)
	}
}

func TestBadOptions(t *testing.T) {
	t.Parallel()
	url := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	for want, opts := range map[string]Options{
		"no URL":           {URLs: []string{}},
		"connections must": {Connections: 10_001},
		"duration":         {Duration: 25 * time.Hour},
		"timeout":          {Timeout: -1},
		"requests":         {Requests: -1},
		"the rate":         {Rate: math.NaN()},
		"header name":      {Header: http.Header{"a b": {"c"}}},
		"line break":       {Header: http.Header{"A": {"b\r\nC: d"}}},
		"no body":          {Header: http.Header{"content-length": {"1"}}},
		"bad Host":         {Header: http.Header{"Host": {"http://a/"}}},
		"tells them apart": {Users: Users{Values: []string{"a"}}},
		"no users":         {Users: Users{Cookie: "a"}},
		"user 2":           {Users: Users{Cookie: "a", Values: []string{"b", "c; d=e"}}},
		"nothing to purge": {Purges: Purges{Rate: 1}},
		"an invalidator":   {Purges: Purges{Rate: 1, Messages: []invalidator.Message{{All: true}}}},
	} {
		if opts.URLs == nil {
			opts.URLs = []string{url}
		}
		_, err := Run(t.Context(), opts)
		if _, ok := errors.AsType[*OptionError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an OptionError with %q", err, want)
		}
	}
}
