package server_test

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func replyOK(w http.ResponseWriter, _ *http.Request) {
	edgetest.Reply(w, "ok", "Cache-Control: public, max-age=60")
}

func TestExplainTakesAURLAsPeopleTypeIt(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, replyOK)
	for typed, want := range map[string]string{
		"/a?b=1&c=2#top":              e.URL + "/a?b=1\\u0026c=2",
		"shop.example":                "http://shop.example/",
		"shop.example:81/a b":         "http://shop.example:81/a%20b",
		" HTTPS://Shop.Example:443/é": "https://shop.example/%C3%A9",
	} {
		answer := e.Get(e.AdminURL + "/v1/explain?url=" + url.QueryEscape(typed)).Has("Content-Type: application/json").Says(`{"url":"` + want + `"`)
		if noted := strings.Contains(answer.Body, "give the whole URL"); noted != (typed[0] == '/') {
			t.Errorf("%q: %s", typed, answer.Body)
		}
	}
	e.Get(e.AdminURL + "/v1/explain?url=/c&cookie=a=1&header=Cookie:b=2&header=Host:other.example").HasStatus(200)
	if sent := e.Origin.Last("/c"); sent.Host != "other.example" || sent.Header.Get("Cookie") != "a=1; b=2" {
		t.Errorf("the origin was asked for %s with %v", sent.Host, sent.Header)
	}
}

func TestExplainRefusesBadQueriesBeforeTheOriginIsAsked(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, replyOK)
	for query, want := range map[string]string{
		"":                                   "give one url",
		"url=/&url=/":                        "give one url",
		"url=/?a=1&b=2":                      `unknown parameter \"b\"`,
		"url=%zz":                            "not percent-encoded",
		"url=ftp://shop.example/":            "http or https",
		"url=http://me:s3cret@shop.example/": "no password",
		"url=/&cookie=s3cret":                "name=value",
		"url=/&cookie=a=s3cret%0D%0AX:1":     "one line",
		"url=/&header=s3cret":                "Name: value",
		"url=/&header=X:s3cret%0AY:1":        "one line",
		"url=/&header=Host:a/b":              "not a host",
		"url=/&header=Upgrade:websocket":     "upgrade",
	} {
		if answer := e.Get(e.AdminURL + "/v1/explain?" + query).HasStatus(400).Says(want); strings.Contains(answer.Body, "s3cret") {
			t.Errorf("%s: the error quotes a secret: %s", query, answer.Body)
		}
	}
	e.Do(http.MethodPost, e.AdminURL+"/v1/explain?url=/", "").HasStatus(405)
	if n := e.Origin.Count("/"); n != 0 {
		t.Errorf("the origin was asked %d times", n)
	}
}

func TestExplainIsGuardedAndKeepsTheTokenToItself(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(file, []byte("t0ken"), 0o600); err != nil {
		t.Fatal(err)
	}
	e := edgetest.Start(t, replyOK, "admin_token_file: "+file)
	const basic, browser = "Authorization: Basic OnQwa2Vu", "User-Agent: Mozilla/5.0"
	target := e.AdminURL + "/v1/explain?url=/"
	e.Get(target).HasStatus(401)
	e.Get(target, basic, browser, "Sec-Fetch-Site: cross-site").HasStatus(403)
	e.Get(target, basic, browser).HasStatus(403)
	e.Get(target, basic, browser, "Referer: http://other.example/").HasStatus(403)
	if n := e.Origin.Count("/"); n != 0 {
		t.Errorf("the origin was asked %d times", n)
	}
	e.Get(target, basic, browser, "Referer: "+e.AdminURL+"/", "Cookie: admin=1").HasStatus(200)
	e.Get(target, basic).HasStatus(200)
	if sent := e.Origin.Last("/").Header; sent.Get("Authorization")+sent.Get("Cookie")+sent.Get("Referer") != "" {
		t.Errorf("the origin got %v", sent)
	}
}
