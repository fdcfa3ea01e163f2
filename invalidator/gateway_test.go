package invalidator_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/esi-edge/edge/invalidator"
)

type targetFunc func(context.Context, invalidator.Message) (int, error)

func (f targetFunc) Invalidate(ctx context.Context, m invalidator.Message) (invalidator.Result, error) {
	entries, err := f(ctx, m)
	return invalidator.Result{Entries: entries}, err
}

// expecting is a target that takes only want, and answers n.
func expecting(t *testing.T, want invalidator.Message, n int) targetFunc {
	return func(_ context.Context, got invalidator.Message) (int, error) {
		if !reflect.DeepEqual(got, want) {
			t.Errorf("target got %+v, want %+v", got, want)
		}
		return n, nil
	}
}

// untouched is a target that no message may reach.
func untouched(t *testing.T) targetFunc {
	return func(_ context.Context, m invalidator.Message) (int, error) {
		t.Errorf("target got %+v", m)
		return 0, nil
	}
}

func start(t *testing.T, h http.Handler) *httptest.Server {
	t.Helper()
	srv := httptest.NewServer(h)
	t.Cleanup(srv.Close)
	return srv
}

type reply struct {
	status int
	header http.Header
	body   string
}

// request calls its body a form, as curl -d does.
func request(t *testing.T, srv *httptest.Server, method string, body io.Reader) reply {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, srv.URL+"/v1/invalidate", body)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := srv.Client().Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return reply{resp.StatusCode, resp.Header, strings.TrimSpace(string(text))}
}

func (r reply) wantRefusal(t *testing.T, status int, cause string) {
	t.Helper()
	var fields map[string]string
	err := json.Unmarshal([]byte(r.body), &fields)
	if err != nil || r.status != status || !strings.Contains(fields["error"], cause) {
		t.Errorf("got %d %s, want %d and an error with %q", r.status, r.body, status, cause)
	}
}

func TestGatewayPassesMessagesOn(t *testing.T) {
	t.Parallel()
	for body, want := range map[string]invalidator.Message{
		`{"ids": ["a", "b"], "urls": ["/a?x=1"], "prefixes": ["/news/"], "all": false, "soft": true}`: {
			IDs: []string{"a", "b"}, URLs: []string{"/a?x=1"}, Prefixes: []string{"/news/"}, Soft: true,
		},
		"\uFEFF {\"all\": true}\r\n":                 {All: true},
		`{"ids": ["a"], "urls": null, "soft": null}`: ids("a"),
		`{"patterns": [{"prefix": "/a", "ids": ["b"], "url": "c", "params": ["d"], "host": "e", "id": "f", "headers": {"G": "h"}}], "soft": true, "removal_ttl": 5}`: {
			Patterns: patterns{{Prefix: "/a", IDs: []string{"b"}, URL: "c", Params: []string{"d"}, Host: "e", ID: "f", Headers: map[string]string{"G": "h"}}},
			Soft:     true, RemovalTTL: 5,
		},
	} {
		srv := start(t, &invalidator.Gateway{Target: expecting(t, want, 0)})
		got := request(t, srv, http.MethodPost, strings.NewReader(body))
		if got.status != http.StatusOK || got.body != `{"invalidated":0}` || got.header.Get("Content-Type") != "application/json" {
			t.Errorf("%s: got %+v", body, got)
		}
	}
}

func TestGatewayNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	srv := start(t, &invalidator.Gateway{Target: untouched(t)})
	for body, cause := range map[string]string{
		``:                             "empty body",
		`ids=a`:                        "bad JSON: invalid character",
		`null`:                         "want an object",
		`["a"]`:                        "want an object",
		`{`:                            "ends too early",
		`{"ids": ["a"`:                 "ends too early",
		`{"ids": ["a"]`:                "ends too early",
		`{"ids": ["a"],}`:              "bad JSON",
		`{"all": true]`:                "bad JSON",
		`{"all" true}`:                 "bad JSON",
		`{1: 2}`:                       "bad JSON",
		`{"all": true}}`:               "trailing data",
		`{"all": true} {"all": true}`:  "trailing data",
		"{\"ids\": [\"\xff\"]}":        "not UTF-8",
		`{"all": true, "id": ["a"]}`:   `unknown field "id"`,
		`{"ALL": true}`:                `unknown field "ALL"`,
		`{"ids": ["a"], "ids": ["b"]}`: `"ids" is given twice`,
		`{"ids": "a"}`:                 `"ids" must be a list of strings`,
		`{"urls": [1]}`:                `"urls" must be a list of strings`,
		`{"all": "false"}`:             `"all" must be true or false`,
		`{}`:                           "no selector",
		`{"ids": ["a", null]}`:         "ids[1]",
		`{"all": true, "urls": ["a"]}`: "urls[0]",

		`{"patterns": [{"prefix": "/", "uri": "a"}]}`: `patterns[0]: unknown field "uri"`,
		`{"patterns": [{"prefix": "/", "ids": []}]}`:  "ids is empty",
		`{"patterns": [{"url": "a"}, {}]}`:            "patterns[1]: has no condition",
		`{"patterns": [{"url": "("}]}`:                "missing closing )",
		`{"patterns": ["a"]}`:                         "want an object",
		`{"all": true, "removal_ttl": 5}`:             "needs soft",
		`{"all": true, "removal_ttl": "5s"}`:          "a whole number of seconds",
	} {
		t.Run(body, func(t *testing.T) {
			request(t, srv, http.MethodPost, strings.NewReader(body)).wantRefusal(t, http.StatusBadRequest, cause)
		})
	}
}

func TestGatewayTakesOnlyPost(t *testing.T) {
	t.Parallel()
	srv := start(t, &invalidator.Gateway{Target: untouched(t)})
	got := request(t, srv, http.MethodGet, strings.NewReader(`{"all": true}`))
	got.wantRefusal(t, http.StatusMethodNotAllowed, "POST")
	if allow := got.header.Get("Allow"); allow != "POST" {
		t.Errorf("Allow = %q", allow)
	}
}

func TestGatewayLimitsTheBody(t *testing.T) {
	t.Parallel()
	padded := func(size int) io.Reader {
		const message = `{"all": true}`
		return strings.NewReader(message + strings.Repeat(" ", size-len(message)))
	}
	for name, limit := range map[string]struct{ option, size int }{"8 MiB": {0, 8 << 20}, "100 bytes": {100, 100}} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, &invalidator.Gateway{Target: expecting(t, invalidator.Message{All: true}, 1), MaxBytes: int64(limit.option)})
			if got := request(t, srv, http.MethodPost, padded(limit.size)); got.status != http.StatusOK {
				t.Errorf("at the limit: got %+v", got)
			}
			srv = start(t, &invalidator.Gateway{Target: untouched(t), MaxBytes: int64(limit.option)})
			request(t, srv, http.MethodPost, padded(limit.size+1)).wantRefusal(t, http.StatusRequestEntityTooLarge, name)
			chunked := io.MultiReader(padded(limit.size + 1))
			request(t, srv, http.MethodPost, chunked).wantRefusal(t, http.StatusRequestEntityTooLarge, name)
		})
	}
}

func TestGatewayReportsAFailingTarget(t *testing.T) {
	t.Parallel()
	var log strings.Builder
	srv := start(t, &invalidator.Gateway{
		Target: targetFunc(func(context.Context, invalidator.Message) (int, error) { return 0, errors.New("disk full") }),
		Logger: slog.New(slog.NewTextHandler(&log, nil)),
	})
	request(t, srv, http.MethodPost, strings.NewReader(`{"all": true}`)).wantRefusal(t, http.StatusServiceUnavailable, "disk full")
	srv.Close()
	if !strings.Contains(log.String(), "disk full") || !strings.Contains(log.String(), `msg="purge failed" what=`) {
		t.Errorf("log = %q, want the cause and what was asked for", log.String())
	}
}

func TestGatewayFinishesForASenderThatLeft(t *testing.T) {
	t.Parallel()
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	outcome := make(chan error, 1)
	srv := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		gateway := invalidator.Gateway{Target: targetFunc(func(ctx context.Context, _ invalidator.Message) (int, error) {
			hangUp()
			<-r.Context().Done()
			outcome <- ctx.Err()
			return 1, nil
		})}
		gateway.ServeHTTP(w, r)
	}))
	if _, err := newClient(t, srv.URL, invalidator.ClientOptions{}).Invalidate(ctx, ids("a")); !errors.Is(err, context.Canceled) {
		t.Fatalf("sender's error = %v, want it cancelled", err)
	}
	if err := <-outcome; err != nil {
		t.Errorf("the target's context ended: %v", err)
	}
}
