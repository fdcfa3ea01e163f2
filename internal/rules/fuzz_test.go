package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// FuzzCompile runs whatever compiles through every phase. Nothing may panic, and no header may get a line break.
func FuzzCompile(f *testing.F) {
	for _, rules := range []string{
		`on_request: [{when: 'req.path == "/a" || req.cookie("a") in ["b"]', redirect: {to: 'https://a.example${req.url}'}}]`,
		`on_request: [{rewrite: '${regex.replace(req.url, "^/(a)", r"/b/\1")}', key: '${{"a": 1}[?req.param("a")].orValue(2)}'}]`,
		`on_request: [{set_headers: {A: '${req.header("B")}', Cookie: '${req.path.split("/").filter(x, x != "").join(";")}'}, rate_limit: {requests: 1, per: 1s}}]`,
		`on_request: [{when: '!req.include', purge: {urls: '${req.path}', pattern: 'a${req.query}'}}, {respond: {body: '<a href="/a?${req.path}">'}}]`,
		`on_fetch: [{when: 'resp.status == 404 && req.ip != "::1"', ttl: '${resp.ttl}', tags: a, respond: {body: '{"a": ${req.path}}'}}]`,
		`on_deliver: [{set_headers: {Location: '${resp.header("A").replace("a", req.path)}'}, remove_headers: Vary}]`,
	} {
		f.Add(rules, "a/%0a../b?a=%0d")
	}
	f.Fuzz(func(t *testing.T, text, target string) {
		book, err := compile(t, text)
		if err != nil || book == nil || book.TopLevel() == nil {
			return
		}
		s, run, arena := book.TopLevel(), new(Run), new(httpmsg.Arena)
		req := &Request{Method: "GET", Scheme: "http", Host: "a.example", Target: "/" + target, Header: httpmsg.Header{{Name: "Cookie", Value: "a=b"}}}
		s.Spellings("", req.Target, false)
		d, _ := s.OnRequest(run, arena, req, Occasion{Counts: true})
		fields, _ := s.OnDeliver(run, arena, req, &Delivery{Status: 200, TTL: func() time.Duration { return 0 }})
		fields = append(fields, d.Header...)
		if d.Answer != nil {
			fields = append(fields, d.Answer.Header...)
		}
		if treated, err := s.OnFetch(req, Response{Status: 404, TTL: func(httpmsg.Header) time.Duration { return 0 }, KeyedByOrigin: true}); err == nil {
			fields = append(fields, treated.Header...)
		}
		for _, field := range fields {
			if strings.ContainsAny(field.Name+field.Value, "\r\n\x00") {
				t.Errorf("the field is %q", field)
			}
		}
	})
}
