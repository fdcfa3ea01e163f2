package upstream_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/upstream"
)

func TestTheLeastBusyServerIsChosen(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		p := tr.newPool(t, options{}, origin(t, named("a")), origin(t, named("b")))
		held, busy := hold(t, p)
		for range 4 {
			expect(t, p, request("GET", "/", ""), strings.Trim("ab", busy))
		}
		held.Close()
		first, _ := fetch(p, request("GET", "/", ""))
		expect(t, p, request("GET", "/", ""), strings.Trim("ab", first))
	})
}

func TestTheCapAndTheQueue(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		p := tr.newPool(t, options{Options: upstream.Options{MaxConnections: 1, MaxQueue: 1}}, origin(t, named("a")))
		held, _ := hold(t, p)
		hurried := request("GET", "/", "")
		hurried.Timeout = time.Millisecond
		expectError(t, p, hurried, upstream.ErrTimeout)
		left, leave := context.WithCancel(t.Context())
		time.AfterFunc(time.Millisecond, leave)
		if _, err := p.Do(left, request("GET", "/", "")); !errors.Is(err, context.Canceled) {
			t.Errorf("a caller who left the queue got %v", err)
		}

		// Of two more, one is refused at once, and the other waits in the queue.
		type result struct {
			body string
			err  error
		}
		results := make(chan result, 2)
		for range 2 {
			go func() {
				body, err := fetch(p, request("GET", "/", ""))
				results <- result{body, err}
			}()
		}
		if refused := <-results; !errors.Is(refused.err, upstream.ErrOverloaded) {
			t.Errorf("with the queue full: %+v", refused)
		}
		held.Close()
		if queued := <-results; queued != (result{body: "a"}) {
			t.Errorf("after its wait in the queue: %+v", queued)
		}
	})
}

func TestWhatWasNeverSentGoesToAnotherServer(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var asked atomic.Int32
		p := tr.newPool(t, options{Asked: &asked}, unreachable(t), origin(t, named("b")))
		for range 6 {
			expect(t, p, request("POST", "/", "ody"), "body")
		}
		if !firstIsDown(p) || asked.Load() != 6+1 {
			t.Errorf("a server that refused a connection is not avoided: %d tries for 6 requests", asked.Load())
		}
	})
}

func TestAFailingServerIsAvoidedForAWhile(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var dropped atomic.Int32
		now := time.Now()
		clock := upstream.Options{Now: func() time.Time { return now }}
		p := tr.newPool(t, options{Options: clock}, origin(t, dropping(&dropped)), origin(t, named("b")))
		for range 12 {
			expect(t, p, request("GET", "/", ""), "b")
		}
		if dropped.Load() != maxFailures {
			t.Errorf("it was asked %d times, want %d", dropped.Load(), maxFailures)
		}
		now = now.Add(6 * time.Second)
		for range 2 {
			_, _ = fetch(p, request("GET", "/warm", ""))
		}
		if firstIsDown(p) {
			t.Error("it was not taken back after its time")
		}
	})
}

func TestWhenAllAreDownOneIsStillAsked(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var dropped atomic.Int32
		p := tr.newPool(t, options{Options: upstream.Options{MaxConnections: 1}}, origin(t, dropping(&dropped)), unreachable(t))
		for range maxFailures {
			expectError(t, p, request("GET", "/", ""), upstream.ErrFailed)
		}
		expect(t, p, request("GET", "/warm", ""), "")
	})
}

func TestActiveChecks(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var well atomic.Bool
		a := origin(t, func(w http.ResponseWriter, r *http.Request) {
			if r.RequestURI == "/up?deep" && (!well.Load() || r.Host != "shop") {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			named("a")(w, r)
		})
		check := upstream.HealthCheck{Path: "/up?deep", Host: "shop", Interval: 5 * time.Millisecond}
		p := tr.newPool(t, options{Options: upstream.Options{Health: check}}, a, origin(t, named("b")))
		pace.Eventually(t, "a failed check", func() bool { return firstIsDown(p) })
		for range 4 {
			expect(t, p, request("GET", "/", ""), "b")
		}
		well.Store(true)
		pace.Eventually(t, "its return", func() bool {
			got, _ := fetch(p, request("GET", "/", ""))
			return got == "a"
		})
	})
}

func TestWhatMayHaveArrivedIsNotSentTwice(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		for _, method := range []string{"POST", "PATCH", "PUT", "DELETE"} {
			for _, key := range []string{"Other", "Idempotency-Key", "x-idempotency-key"} {
				for _, body := range []string{"", "body"} {
					var sent atomic.Int32
					p := tr.newPool(t, options{}, origin(t, dropping(&sent)), origin(t, dropping(&sent)))
					for range 2 { // a transport repeats only on a reused connection
						expect(t, p, request("GET", "/warm", ""), "")
					}
					expectError(t, p, request(method, "/", body, httpmsg.Field{Name: key, Value: "1"}), upstream.ErrFailed)
					if sent.Load() != 1 {
						t.Errorf("%s with %s and body %q was sent %d times", method, key, body, sent.Load())
					}
				}
			}
		}
	})
}

func TestARequestThatEndsItsConnectionIsRepeatedOnce(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		const kept = 8
		var arrived sync.WaitGroup
		arrived.Add(kept)
		var fatal, flaky atomic.Int32
		p := tr.newPool(t, options{}, origin(t, func(_ http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path == "/warm":
				arrived.Done()
				arrived.Wait()
			case r.URL.Path == "/fatal" && fatal.Add(1) > 0, r.URL.Path == "/flaky" && flaky.Add(1) == 1:
				panic(http.ErrAbortHandler)
			}
		}))
		get := func(target string) error {
			response, err := p.Do(t.Context(), request("GET", target, ""))
			if err == nil {
				err = response.Body.Close()
			}
			return err
		}
		var warming sync.WaitGroup
		for range kept {
			warming.Go(func() { _ = get("/warm") })
		}
		warming.Wait()
		if err := get("/flaky"); err != nil {
			t.Errorf("after one closed connection: %v", err)
		}
		if err := get("/fatal"); !errors.Is(err, upstream.ErrFailed) || fatal.Load() > 2 {
			t.Errorf("it was sent %d times: %v", fatal.Load(), err)
		}
	})
}

func TestTimeouts(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		silent := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
		hurried := request("GET", "/hold", "")
		hurried.Timeout = 50 * time.Millisecond
		var asked atomic.Int32
		p := tr.newPool(t, options{Asked: &asked}, origin(t, silent), origin(t, silent))
		expectError(t, p, hurried, upstream.ErrTimeout)
		if n := asked.Load(); n != 1 {
			t.Errorf("%d servers were asked; a slow request must not spread", n)
		}
		alone := tr.newPool(t, options{}, origin(t, silent))
		for range maxFailures {
			expectError(t, alone, hurried, upstream.ErrTimeout)
		}
		if !firstIsDown(alone) {
			t.Error("timeouts do not count against a server")
		}
		expectError(t, tr.newPool(t, options{}, origin(t, named("stalls in the body"))), hurried, upstream.ErrTimeout)
	})
}

func TestAVisitorsFailureIsNotTheOrigins(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		p := tr.newPool(t, options{}, origin(t, named("a")))
		req := request("POST", "/", "")
		req.Body, req.BodyLength = iotest.ErrReader(io.ErrUnexpectedEOF), 9
		for range maxFailures {
			expectError(t, p, req, upstream.ErrRequestBody)
		}
		if firstIsDown(p) {
			t.Error("it counted against the origin")
		}
	})
}

func TestBadResponsesAreNamed(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		for response, want := range map[string]string{
			"":                         "without an answer",
			"HTTP/1.1 099 Odd\r\n\r\n": "the status 99",
			"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc":                 "truncated",
			"HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", 9000) + "\r\n\r\n": "limits.response_head",
			"HTTP/1.1 200 OK\r\nSet-Cookie: id=hush\x00\r\n\r\n":              "malformed",
			"HTTP/1.1 200 OK\r\nContent-Length : 9\r\n\r\nabc":                "a space between",
			"HTTP/1.1 200 OK\r\ntransfer-encoding : chunked\r\n\r\n0\r\n\r\n": "a space between",
		} {
			p := tr.newPool(t, options{MaxHeadBytes: 1024}, origin(t, func(w http.ResponseWriter, _ *http.Request) {
				var conn net.Conn
				conn, _, _ = http.NewResponseController(w).Hijack()
				defer conn.Close()
				_, _ = io.WriteString(conn, response)
			}))
			_, err := fetch(p, request("GET", "/", ""))
			if !errors.Is(err, upstream.ErrFailed) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
				t.Errorf("%.50q: error %v, want %q", response, err, want)
			}
		}
	})
}

func TestAConnectionThatHasLoggedInServesNobodyElse(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		for _, http2 := range []bool{false, true} {
			var users sync.Map // by connection
			s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if _, user, ok := strings.Cut(r.Header.Get("Authorization"), " "); ok {
					users.Store(r.RemoteAddr, user)
				}
				if user, ok := users.Load(r.RemoteAddr); ok {
					_, _ = io.WriteString(w, user.(string))
				}
			}))
			s.EnableHTTP2 = http2 && tr.http2
			s.StartTLS()
			t.Cleanup(s.Close)
			trust := &tls.Config{RootCAs: s.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
			p := tr.newPool(t, options{TLS: trust}, s.URL)
			for _, scheme := range []string{"NTLM", "Negotiate", "negotiate", "Kerberos"} {
				expect(t, p, request("GET", "/", "", httpmsg.Field{Name: "Authorization", Value: scheme + " alice"}), "alice")
				expect(t, p, request("GET", "/", ""), "")
				expect(t, p, request("GET", "/", "", httpmsg.Field{Name: "Authorization", Value: scheme}), "")
			}
		}
	})
}

func TestARequestThatKillsWorkersDoesNotGoRoundThePool(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var sent atomic.Int32
		urls := make([]string, 6)
		for i := range urls {
			urls[i] = origin(t, dropping(&sent))
		}
		p := tr.newPool(t, options{}, urls...)
		for range urls {
			expect(t, p, request("GET", "/warm", ""), "")
		}
		expectError(t, p, request("GET", "/", ""), upstream.ErrFailed)
		if n := sent.Load(); n < 2 || n > 3 {
			t.Errorf("it was sent %d times, want 2 or 3", n)
		}
	})
}

func TestNothingIsSentForACallerWhoHasLeft(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var asked atomic.Int32
		left, leave := context.WithCancel(t.Context())
		leave()
		_, err := tr.newPool(t, options{Asked: &asked}, origin(t, named("a"))).Do(left, request("POST", "/", ""))
		if !errors.Is(err, context.Canceled) || asked.Load() != 0 {
			t.Errorf("%d servers were asked, error %v", asked.Load(), err)
		}
	})
}

func TestTheShareOfAServerThatIsDownIsSpreadEvenly(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		now := time.Now()
		clock := upstream.Options{Now: func() time.Time { return now }}
		p := tr.newPool(t, options{Options: clock}, unreachable(t), origin(t, named("a")), origin(t, named("b")))
		var answers string
		for range 3 + 30 { // one of the first three finds it down
			name, _ := fetch(p, request("GET", "/", ""))
			answers += name
		}
		if answers = answers[3:]; strings.Count(answers, "a") != 15 || strings.Count(answers, "b") != 15 {
			t.Errorf("the answers came from %s", answers)
		}
	})
}

func TestAServerThatAnswersWithErrorsDoesNotDrawTheRequests(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var asked atomic.Int32
		var mended atomic.Bool
		broken := origin(t, func(w http.ResponseWriter, r *http.Request) {
			if !mended.Load() {
				asked.Add(1)
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			named("a")(w, r)
		})
		now := time.Now()
		p := tr.newPool(t, options{Options: upstream.Options{Now: func() time.Time { return now }}}, broken, origin(t, named("b")))
		expectAsked := func(when string, want int32) {
			t.Helper()
			asked.Store(0)
			for range 20 {
				_, _ = fetch(p, request("GET", "/", ""))
			}
			if asked.Load() != want {
				t.Errorf("%s it got %d of 20 requests, want %d", when, asked.Load(), want)
			}
		}
		expectAsked("at first", maxFailures)
		now = now.Add(6 * time.Second)
		expectAsked("after a pause", 1)

		// It may only have met a broken URL, so it is still there when the other has more to do.
		mended.Store(true)
		var names string
		for range maxFailures + 3 {
			held, name := hold(t, p)
			defer held.Close()
			names += name
		}
		if !strings.HasPrefix(names, "bbbb") || !strings.Contains(names, "a") {
			t.Errorf("requests that last went to %q", names)
		}
	})
}

func TestAServerThatMissesItsCallersDeadlinesIsAvoided(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		now := time.Now()
		// The deadline is reached as soon as the silent server has been asked.
		asked := make(chan struct{}, 1)
		silent := origin(t, func(_ http.ResponseWriter, r *http.Request) {
			asked <- struct{}{}
			<-r.Context().Done()
		})
		p := tr.newPool(t, options{Options: upstream.Options{Now: func() time.Time { return now }}}, silent, origin(t, named("b")))
		missed := 0
		for range 20 {
			ctx, expire := context.WithCancel(t.Context())
			var watcher sync.WaitGroup
			watcher.Go(func() {
				select {
				case <-asked:
					expire()
				case <-ctx.Done():
				}
			})
			if resp, err := p.Do(expiring{ctx}, request("GET", "/", "")); err == nil {
				resp.Body.Close()
			} else {
				missed++
			}
			expire()
			watcher.Wait()
		}
		if missed != maxFailures || firstIsDown(p) {
			t.Errorf("%d of 20 requests missed their deadline, want %d; the servers are %+v", missed, maxFailures, p.States())
		}
	})
}

// expiring reaches its deadline when it is cancelled, so that a test needs no clock.
type expiring struct{ context.Context }

func (e expiring) Err() error {
	if e.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}
