package server_test

import (
	"net/http"
	"strings"
	"testing"
)

const onShop = " HTTP/1.1\nHost: shop.example\n"

func TestPurgesThatAreNotUnderstoodPurgeNothing(t *testing.T) {
	t.Parallel()
	s := stockedShop(t, fromLoopback, withToken(t))
	for request, cause := range map[string]string{
		"BAN /" + onShop + "X-Ban-Url: ^/news":                             "X-Ban-Url",
		"BAN /" + onShop + "X-Section: news":                               "X-Section",
		"BAN /" + onShop + "X-Cache-Key: front":                            "X-Cache-Key",
		"BAN /.*" + onShop + "X-Site: blog":                                "X-Site",
		"PURGE /.*" + wordpress + "X-Purge-Method: regex\nX-Site: blog":    "X-Site",
		magento + "X-Magento-Tags-Pattern: .*\nX-Store: de":                "X-Store",
		fosAny + "My-Labels: (^|,)(front)(,|$)":                            "My-Labels",
		fosAny + "Cookie: .*session1.*":                                    "Cookie",
		fosBan + "X-Host: shop.example\nX-Language: de":                    "X-Language",
		"PURGE /" + onShop + "X-Purge-Regex: ^/news":                       "X-Purge-Regex",
		"PURGE /" + onShop + "X-LiteSpeed-Tag: front":                      "X-Litespeed-Tag",
		"PURGE /" + onShop + "Clear-Cache: true":                           "Clear-Cache",
		"PURGE /" + onShop + "X-Url: ^/news":                               "X-Url",
		"PURGE /" + onShop + "Cache-Tags: front\nX-Content-Type: json":     "X-Content-Type",
		"PURGE /" + onShop + "xkey: front\nX_Invalidate: node:1":           "X_invalidate",
		"BAN /news/" + onShop + "X-Ban-Host: blog.example":                 "X-Ban-Host",
		"BAN /" + onShop + "xkey: front\nX-Host: shop.example":             "cannot narrow",
		"PURGE /" + wordpress + "X-Purge-Method: everything":               "default, exact, regex or tags",
		"PURGE /" + wordpress + "X-Purge-Method: tags":                     "X-Cache-Tags-Pattern",
		"PURGE /" + wordpress + "X-Purge-Method: a\nX-Purge-Method: b":     "given twice",
		"PURGE /news/.*" + wordpress + "X-Purge-Method: regex\nxkey: none": "send two",
		"BAN /" + onShop + "\n" + `{"tags": ["front"]}`:                    "/v1/invalidate",
	} {
		s.send(s.Addr(), request, http.StatusBadRequest, cause)
		s.send(s.AdminAddr(), withLine(request, "Authorization: Bearer "+token), http.StatusBadRequest, cause)
	}
	answer := s.send(s.Addr(), "BAN /"+onShop+"X-Ban-Url: confidential", http.StatusBadRequest, "X-Url")
	if strings.Contains(answer+s.Log(), "confidential") {
		t.Error("the value of an unknown header, which may be a secret, is shown")
	}
	s.expect("")
}

func TestPurgesMayCarryOtherHeaders(t *testing.T) {
	t.Parallel()
	const usual = "Accept: */*\nAccept-Encoding: gzip\nContent-Type: text/plain\nContent-Length: 0\nCache-Control: no-cache\n" +
		"Via: 1.1 balancer\nX-Forwarded-For: 127.0.0.1\nX-Forwarded-Prefix: /\nX-Real-IP: 127.0.0.1\nX-Original-URI: /\n" +
		"X-Envoy-Original-Path: /\nX-Amzn-Trace-Id: Root=1\nCF-Ray: 1\nX-Request-ID: 1\ntraceparent: 00-1-2-01\nbaggage: a=1\n" +
		"x-datadog-tags: _dd.p.dm=-0\nnewrelic: e30=\nsentry-trace: 1\nX-B3-SpanId: 1\nX-Ban-Token: 1\nX-Api-Key: 1"
	for _, c := range []purgeCase{
		{name: "everything", request: "BAN /" + onShop + usual, purged: "*"},
		{name: "a URL", request: "PURGE /news/1" + onShop + usual + "\nX-Tenant: 7\nCookie: a=1", purged: node1},
		{name: "a path", request: "BAN /news/" + onShop + "X-Tenant: 7", purged: underNews},
		{name: "a tag", request: fosAny + "X-Cache-Tags: front\nX-Tenant: 7", purged: "home"},
		{name: "WordPress's key", request: "PURGE /.*" + wordpress + "X-Purge-Method: regex\nX-Control-Key: 1", purged: "* -elsewhere"},
		{name: "listed", request: "BAN /" + onShop + "X-Purge-Reason: deploy", purged: "*"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := stockedShop(t, fromLoopback, "trusted_proxies: 127.0.0.1", "purge_ignore_headers: x-purge-reason")
			s.send(s.Addr(), c.request, http.StatusOK, "")
			s.expect(c.purged)
		})
	}
}
