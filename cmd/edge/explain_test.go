package main

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestExplainCommand(t *testing.T) {
	t.Parallel()
	const oddID = "a\u009b2J\u202eb"
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			edgetest.Reply(w, `<esi:include src="/cart"/>`, `Surrogate-Control: max-age=60, content="ESI/1.0"`, "Surrogate-Key: "+oddID)
		} else {
			edgetest.Reply(w, "cart", "Set-Cookie: seen=1")
		}
	})
	const token = "EDGE_ADMIN_TOKEN=t0ken"
	p := startServe(t, token, "serve", "--origin", origin.URL)

	text := expectRun(t, 0, "└─ pass /cart", token, "explain", p.url, "--admin", p.admin, "-b", "a=1", "--cookie", "b=2", "-H", "X-One: 1, 2")
	if strings.ContainsAny(text, "\x1b\u009b\u202e") || !strings.Contains(text, `ids  a\u009b2J\u202eb`) || !strings.Contains(text, "strip_set_cookie") {
		t.Errorf("in a pipe it wrote %q", text)
	}
	if sent := origin.Last("/cart").Header; sent.Get("Cookie") != "a=1; b=2" || sent.Get("X-One") != "1, 2" {
		t.Errorf("the origin got %v", sent)
	}

	text = expectRun(t, 0, `"outcome": "hit"`, token, "EDGE_ADMIN="+p.admin, "explain", "/", "--json")
	var report explain.Report
	if err := json.Unmarshal([]byte(text), &report); err != nil || report.Page.IDs[0] != oddID || strings.ContainsAny(text, "\u009b\u202e") {
		t.Errorf("the JSON is %q (%v)", text, err)
	}

	expectRun(t, 2, "give one URL", "explain")
	expectRun(t, 2, "name=value", token, "explain", "/", "--admin", p.admin, "-b", "a")
	expectRun(t, 1, "the token is missing or wrong", "explain", "/", "--admin", p.admin)
	expectRun(t, 1, "is this the address of the admin listener?", "explain", "/", "--admin", origin.URL)
	origin.Stop()
	if text := expectRun(t, 1, "no answer from", "explain", "/", "--admin", origin.URL, "-b", "a=s3cret"); strings.Contains(text, "s3cret") {
		t.Errorf("the error quotes a cookie: %s", text)
	}
}
