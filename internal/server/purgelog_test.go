package server_test

import (
	"net/http"
	"strings"
	"testing"
)

// lastPurgeLine returns the log's last line about a purge.
func (s *shop) lastPurgeLine() string {
	log := s.Log()
	line, _, _ := strings.Cut(log[max(strings.LastIndex(log, "msg=purge"), strings.LastIndex(log, `msg="purge`), 0):], "\n")
	return line
}

func TestEveryDialectLogsWhatItPurged(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, fromLoopback, "log_level: info")
	for _, c := range append(varnishCases(), protocolCases()...) {
		before := len(s.Log())
		s.send(s.Addr(), c.request, http.StatusOK, "")
		if line := s.Log()[before:]; !strings.Contains(line, "msg=purged what=") || strings.Contains(line, `what=""`) {
			t.Errorf("%q is logged as %q", c.request, line)
		}
	}
}

func TestTheLogAndTheMonitorSayWhatAPurgeAskedFor(t *testing.T) {
	t.Parallel()
	const (
		host   = " HTTP/1.1\nHost: shop.example"
		bearer = "\nAuthorization: Bearer " + token
		json   = "POST /v1/invalidate" + host + bearer + "\n\n"
	)
	long := strings.Repeat("x", 5000)
	for name, c := range map[string]struct {
		admin          bool
		request        string
		status         int
		logged, listed string
	}{
		"a URL": {false, "PURGE /news?page=2&token=s3cret" + host + bearer, 200,
			`msg=purged what="url http://shop.example/news?page=2&token=REDACTED" soft=false entries=0 dialect=url`, "shop.example/news?page=2"},
		"IDs":        {true, json + `{"ids": ["a","b","c","d","e","f","g","h","i"], "urls": ["/j"]}`, 200, `id g, id h and 2 more"`, `"more":2`},
		"everything": {true, json + `{"all": true, "soft": true}`, 200, "what=all soft=true", `"all"`},
		"a pattern": {true, json + `{"patterns": [{"prefix": "/a?b=1&key=s3cret", "params": ["^sid=s3cret$", "c=2"]}]}`, 200,
			`/a?b=1&key=REDACTED\",\"params\":[\"^sid=REDACTED\",\"c=2\"]}`, "sid=REDACTED"},
		"a long URL":  {true, json + `{"urls": ["/` + long + `"]}`, 200, `xx…"`, "xx…"},
		"the monitor": {true, "POST /v1/monitor/purge" + host + bearer + "\n\n" + `{"prefixes": ["/news/"]}`, 200, `what="prefix /news/" soft=false entries=`, "/news/"},
		"a stranger": {false, "PURGE /news?token=s3cret" + host, 403,
			`msg="purge refused" request="PURGE shop.example/news?token=REDACTED" status=403`, "PURGE shop.example/news?token=REDACTED"},
		"a stranger's tags": {false, "BAN /" + host + "\nCookie: a=s3cret\nX-Cache-Tags: a\" level=ERROR " + long, 403,
			`request="BAN shop.example/, X-Cache-Tags: a\" level=ERROR xx`, "X-Cache-Tags: a"},
		"no token":           {true, "PURGE /" + host + "\nxkey: post-12", 401, `request="PURGE shop.example/, Xkey: post-12" status=401`, "Xkey: post-12"},
		"a token in the URL": {true, "POST /service/" + token + "/purge/a" + host, 401, "/service/REDACTED/purge/a", "/service/REDACTED/purge/a"},
		"an invalid URL":     {true, json + `{"urls": ["news?token=s3cret"]}`, 400, `reason="urls[0]: \"news?token=REDACTED`, "news?token=REDACTED"},
		"an invalid BAN":     {false, "BAN /" + host + bearer + "\nX-Url: (", 400, `request="BAN shop.example/, X-Url: (" status=400`, "X-Url: ("},
	} {
		t.Run(name, func(t *testing.T) {
			s := openShop(t, withToken(t), "log_level: info")
			listener := s.Addr()
			if c.admin {
				listener = s.AdminAddr()
			}
			s.send(listener, c.request, c.status, "")
			line, list := s.lastPurgeLine(), s.Get(s.AdminURL+"/v1/monitor/purges", bearer[1:]).Body
			for text, want := range map[string]string{line: c.logged, list: c.listed} {
				if !strings.Contains(text, want) || strings.Contains(text, "s3cret") || strings.Contains(text, token) || len(text) > 1000 {
					t.Errorf("want %s, briefly and without a secret, in\n%s", want, text)
				}
			}
		})
	}
}
