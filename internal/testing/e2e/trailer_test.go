package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// exchanged is all that a visitor has got for a request.
type exchanged struct {
	*http.Response
	body    string
	interim []string
}

// exchangeWith sends a request, in chunks if it has a trailer.
func exchangeWith(t *testing.T, e *edgetest.Edge, method, target string, trailer http.Header, lines ...string) *exchanged {
	x := &exchanged{}
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			x.interim = append(x.interim, fmt.Sprint(status, header))
			return nil
		},
	})
	req, _ := http.NewRequestWithContext(ctx, method, e.URL+target, nil)
	if trailer != nil {
		req.Body, req.ContentLength, req.Trailer = io.NopCloser(strings.NewReader("\n0\nbinary")), -1, trailer
	}
	edgetest.AddLines(req.Header, lines...)
	resp, err := e.Client.Do(req)
	if err != nil {
		t.Error(err)
		return &exchanged{Response: &http.Response{}}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Error(err)
	}
	x.Response, x.body = resp, string(body)
	return x
}

func wantText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %s, want %s", what, got, want)
	}
}

func TestARequestsTrailerReachesTheOriginWithoutWhatAHeadWouldLose(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		announced := fmt.Sprint(r.Trailer)
		_, _ = io.Copy(io.Discard, r.Body)
		edgetest.Reply(w, fmt.Sprint(r.Header["Te"], announced, r.Trailer), "X-Context: a")
	}, "trusted_proxies: 127.0.0.1", "defaults: {set_request_headers: {X-Set: edge}, remove_request_headers: [X-Removed], "+
		"cookie_headers: {token: X-Token}, user_context: {path: /context, accept: application/x-context, header: X-Context}}")
	trailer := http.Header{"X-Sum": {"1", "2"}}
	for _, name := range []string{
		"Forwarded", "X_forwarded_for", "X-Original-Url", "Surrogate-Capability", "Via", "Content_length", "Transfer_encoding", "X-Request-Id",
		"X-Set", "X_set", "X-Removed", "X-Token", "X-Context", "Accept", "Proxy-X",
	} {
		trailer[name] = []string{"forged"}
	}
	got := exchangeWith(t, e, "POST", "/", trailer, "TE: trailers")
	wantText(t, "the origin's view", got.body, "[trailers]map[X-Sum:[]]map[X-Sum:[1 2]]")
	wantText(t, "a request that may be cached", exchangeWith(t, e, "GET", "/", nil, "TE: trailers").body, "[]map[]map[]")
}

// withTrailer sends a text that edge would compress, and a trailer of which only X-Sum may pass.
func withTrailer(w http.ResponseWriter, r *http.Request, lines ...string) {
	edgetest.Reply(w, prose(r.URL.Path, 2000), lines...)
	edgetest.Flush(w)
	for _, name := range []string{"Set-Cookie", "Surrogate-Key", "Surrogate-Control", "Cache-Status", "Location", "X-Removed", "X-Sum"} {
		w.Header().Set(http.TrailerPrefix+name, "late")
	}
}

func TestOnlyAResponseThatIsPassedKeepsItsTrailer(t *testing.T) {
	t.Parallel()
	const announcement = "Trailer: X-Sum, Surrogate-Key, X-Removed"
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/announced":
			withTrailer(w, r, "Cache-Control: no-store", announcement)
		case "/unannounced":
			withTrailer(w, r, "Cache-Control: no-store")
		case "/stored":
			withTrailer(w, r, public, announcement)
		case "/page":
			edgetest.Reply(w, include("/announced"), edgetest.ESI, announcement)
			w.Header().Set("X-Sum", "template")
		}
	}, "defaults: {remove_response_headers: [X-Removed]}")
	for _, c := range []struct{ method, target, coding, want string }{
		{"GET", "/announced", "gzip", "map[X-Sum:[late]]"}, {"POST", "/announced", "identity", "map[X-Sum:[late]]"},
		{"GET", "/unannounced", "identity", "map[X-Sum:[late]]"},
		{"GET", "/stored", "identity", "map[]"}, {"GET", "/stored", "identity", "map[]"}, {"GET", "/page", "identity", "map[]"},
	} {
		got := exchangeWith(t, e, c.method, c.target, nil, "Accept-Encoding: "+c.coding)
		wantText(t, c.method+" "+c.target, fmt.Sprint(got.Trailer), c.want)
		if got.body != prose(strings.Replace(c.target, "/page", "/announced", 1), 2000) || got.Header.Get("Set-Cookie") != "" {
			t.Errorf("%s: got %.20q with %v", c.target, got.body, got.Header)
		}
	}
	wantCount(t, "fetches of what is stored", e.Origin.Count("/stored"), 1)
}

func hint(w http.ResponseWriter, lines ...string) {
	edgetest.AddLines(w.Header(), lines...)
	date := w.Header()["Date"]
	delete(w.Header(), "Date")
	w.WriteHeader(http.StatusEarlyHints)
	clear(w.Header())
	w.Header()["Date"] = date
}

func TestInterimResponsesReachOnlyTheVisitorWhoseRequestWasSent(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, include("/fragment"), edgetest.ESI)
			return
		}
		gate.Pass(r)
		hint(w, "Link: <"+cookie(r, "user")+">", "Set-Cookie: a=1", "Surrogate-Key: k", "Surrogate-Control: max-age=1", "X-Removed: 1", "Keep-Alive: 1")
		edgetest.Reply(w, "body", public)
	}, "defaults: {remove_response_headers: [X-Removed]}")
	leader, follower := make(chan *exchanged), make(chan *exchanged)
	go func() { leader <- exchangeWith(t, e, "GET", "/", nil, "Cookie: user=ann") }()
	gate.Await(1)
	go func() { follower <- exchangeWith(t, e, "GET", "/", nil, "Cookie: user=bob") }()
	e.AwaitWaiters(1)
	gate.Open()
	wantText(t, "the leader", fmt.Sprint((<-leader).interim), "[103 map[Link:[<ann>]]]")
	for what, got := range map[string]*exchanged{
		"the follower": <-follower, "a hit": exchangeWith(t, e, "GET", "/", nil), "a page": exchangeWith(t, e, "GET", "/page", nil),
	} {
		wantText(t, what, fmt.Sprint(got.interim)+got.body, "[]body")
	}
}

func TestAnInterimResponseDoesNotWaitForTheFinalOne(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusProcessing)
		gate.Pass(r)
		edgetest.Reply(w, "body")
	})
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(int, textproto.MIMEHeader) error {
		gate.Open()
		return nil
	}})
	req, _ := http.NewRequestWithContext(ctx, "POST", e.URL, nil)
	resp, err := e.Client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	wantCount(t, "the status", resp.StatusCode, http.StatusOK)
}

func TestInterimResponsesAreBounded(t *testing.T) {
	t.Parallel()
	if edgetest.HTTPVersion() == 3 {
		t.Skip("quic-go's client gives up after five")
	}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		for i := 0; i < 20 || r.URL.Path == "/endless" && r.Context().Err() == nil; i++ {
			hint(w, fmt.Sprint("Link: ", i))
		}
		edgetest.Reply(w, "body")
	}, "limits: {response_head: 16KiB}")
	got := exchangeWith(t, e, "GET", "/", nil)
	var want []string
	for i := range 8 {
		want = append(want, fmt.Sprintf("103 map[Link:[%d]]", i))
	}
	wantText(t, "the responses", fmt.Sprint(got.interim)+got.body, fmt.Sprint(want)+"body")
	if got := exchangeWith(t, e, "GET", "/endless", nil); got.StatusCode != http.StatusBadGateway || !strings.Contains(got.body, "limits.response_head") {
		t.Errorf("got %d %q", got.StatusCode, got.body)
	}
}
