package invalidator_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

func newClient(t *testing.T, adminURL string, opts invalidator.ClientOptions) *invalidator.Client {
	t.Helper()
	client, err := invalidator.NewClient(adminURL, opts)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

// script starts a server that takes the steps in turn and then repeats the last.
func script(t *testing.T, steps ...http.HandlerFunc) (url string, calls *atomic.Int64) {
	t.Helper()
	calls = new(atomic.Int64)
	return start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); string(body) != `{"ids":["a"]}` {
			t.Errorf("body = %q", body)
		}
		steps[min(int(calls.Add(1)), len(steps))-1](w, r)
	})).URL, calls
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func dropping(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func truncating(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Length", "100")
	_, _ = io.WriteString(w, `{"invalidated":1}`)
}

func TestClientReachesTheGateway(t *testing.T) {
	t.Parallel()
	want := invalidator.Message{IDs: []string{"größe"}, URLs: []string{"/100%?a&b"}, Prefixes: []string{"/n/"}, All: true, Soft: true}
	gateway := &invalidator.Gateway{Target: expecting(t, want, 7)}
	mux := http.NewServeMux()
	mux.Handle("POST /v1/invalidate", gateway)
	mux.Handle("POST /behind/v1/invalidate", gateway)
	srv := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != "Bearer sesame" {
			t.Errorf("Authorization = %q", got)
		}
		mux.ServeHTTP(w, r)
	}))

	hostPort := srv.Listener.Addr().String()
	port := hostPort[strings.LastIndex(hostPort, ":"):]
	for _, addr := range []string{srv.URL, srv.URL + "/", srv.URL + "/v1/invalidate", srv.URL + "/behind/", hostPort, port} {
		n, err := newClient(t, addr, invalidator.ClientOptions{Token: "sesame"}).Invalidate(t.Context(), want)
		if n.Entries != 7 || err != nil {
			t.Errorf("%s: got %v, %v", addr, n, err)
		}
	}
}

func TestNewClientRefusesBadSettings(t *testing.T) {
	t.Parallel()
	for _, addr := range []string{"", "http://", "ftp://edge.example", "edge.example:port", "http://edge.example/?a=1"} {
		_, err := invalidator.NewClient(addr, invalidator.ClientOptions{})
		wantError(t, err, "bad admin address")
	}
	for cause, opts := range map[string]invalidator.ClientOptions{
		"timeout": {Timeout: -1}, "attempts": {Attempts: -1}, "line break": {Token: "sesame\n"},
	} {
		_, err := invalidator.NewClient("edge.example:8081", opts)
		wantError(t, err, cause)
	}
	_, err := invalidator.NewClient("http://me:sesame@edge.example", invalidator.ClientOptions{})
	if err == nil || strings.Contains(err.Error(), "sesame") {
		t.Errorf("error = %v, want one without the password", err)
	}
}

func TestClientSendsNoInvalidMessage(t *testing.T) {
	t.Parallel()
	url, calls := script(t, dropping)
	client := newClient(t, url, invalidator.ClientOptions{})
	for cause, m := range map[string]invalidator.Message{"no selector": {}, "not UTF-8": ids("\xff")} {
		_, err := client.Invalidate(t.Context(), m)
		wantError(t, err, cause)
	}
	if calls.Load() != 0 {
		t.Errorf("%d requests were sent", calls.Load())
	}
}

func TestClientRetriesTransientFailures(t *testing.T) {
	t.Parallel()
	for name, failure := range map[string]http.HandlerFunc{
		"500": answering(500, ""), "429": answering(429, ""), "dropped": dropping, "truncated": truncating, "timeout": hanging,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url, calls := script(t, failure, answering(200, `{"invalidated":2}`))
			n, err := newClient(t, url, invalidator.ClientOptions{Timeout: time.Second}).Invalidate(t.Context(), ids("a"))
			if n.Entries != 2 || err != nil || calls.Load() != 2 {
				t.Errorf("got %v, %v after %d requests", n, err, calls.Load())
			}
		})
	}
}

func TestClientGivesUp(t *testing.T) {
	t.Parallel()
	url, calls := script(t, answering(503, `{"error":"disk full"}`))
	began := time.Now()
	_, err := newClient(t, url, invalidator.ClientOptions{}).Invalidate(t.Context(), ids("a"))
	wantError(t, err, "503 Service Unavailable: disk full (tried 3 times)")
	if took := time.Since(began); calls.Load() != 3 || took < 150*time.Millisecond {
		t.Errorf("%d requests in %v, want 3 with pauses between", calls.Load(), took)
	}
}

func TestClientNamesItsTimeout(t *testing.T) {
	t.Parallel()
	srv := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		hanging(w, r)
	}))
	_, err := newClient(t, srv.URL, invalidator.ClientOptions{Timeout: 50 * time.Millisecond, Attempts: 1}).Invalidate(t.Context(), ids("a"))
	wantError(t, err, "no answer within 50ms")
}

func TestClientDoesNotRetryFinalAnswers(t *testing.T) {
	t.Parallel()
	elsewhere := start(t, &invalidator.Gateway{Target: untouched(t)})
	for cause, step := range map[string]http.HandlerFunc{
		"400 Bad Request: too odd":           answering(400, `{"error":"too odd"}`),
		"the token is missing or wrong":      answering(401, ""),
		"404 Not Found: unexpected response": answering(404, "<h1>Not here</h1>"),
		"200 OK: unexpected response":        answering(200, `{"ok":true}`),
		"redirects are not followed":         http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect).ServeHTTP,
	} {
		url, calls := script(t, step)
		_, err := newClient(t, url, invalidator.ClientOptions{}).Invalidate(t.Context(), ids("a"))
		wantError(t, err, cause)
		if calls.Load() != 1 {
			t.Errorf("%s: %d requests", cause, calls.Load())
		}
	}
}

func TestClientStopsRetryingWhenItsContextEnds(t *testing.T) {
	t.Parallel()
	url, _ := script(t, answering(503, ""))
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err := newClient(t, url, invalidator.ClientOptions{Attempts: 1000}).Invalidate(ctx, ids("a"))
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("error = %v, want the context's", err)
	}
}
