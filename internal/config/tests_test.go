package config

import (
	"strings"
	"testing"
)

func TestOnlyCheckReadsTests(t *testing.T) {
	t.Parallel()
	for test, want := range map[string]string{
		`{request: /}`:                                      "expects nothing",
		`{request: /, expect: {headers: {}}}`:               "expects nothing",
		`{expect: {status: 200}}`:                           "needs a request",
		`{request: /, expect: {statsu: 200}}`:               `did you mean "status"`,
		`{request: /, expect: {status: 2000}}`:              "from 200 to 599",
		`{request: /, expect: {stored: false, ttl: 1s}}`:    "has no ttl",
		`{request: shop.example/a, expect: {status: 200}}`:  "is not a path or a URL",
		`{request: "http://a@b/", expect: {status: 200}}`:   "is not a path or a URL",
		`{request: /a b, expect: {status: 200}}`:            "is not a path or a URL",
		`{request: {url: /, ip: app}, expect: {rules: []}}`: "is not an IP address",

		`{request: {url: /, headers: {host: a b}}, expect: {status: 200}}`:                                "is not a host",
		`{request: /, origin: {headers: {content-length: 1}}, expect: {status: 200}}`:                     "leave out Content-Length",
		`{request: /, expect: {status: 200}, origin: {body: ` + strings.Repeat("a", maxTestBody+1) + `}}`: "at most 256KiB",
	} {
		file := fileOf(t, "origin: a:1\ntests:\n- "+test)
		if _, err := Check(file); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), file+":3: ") {
			t.Errorf("%.80s gives %v, want %q", test, err, want)
		}
		if c, err := Load(&Sources{File: file}); err != nil || strings.Contains(c.Show(), "tests") {
			t.Errorf("%.80s has reached serve: %v", test, err)
		}
	}
}
