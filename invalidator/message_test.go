package invalidator_test

import (
	"strings"
	"testing"

	"github.com/esi-edge/edge/invalidator"
)

func ids(list ...string) invalidator.Message { return invalidator.Message{IDs: list} }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("error = %v, want one with %q", err, part)
	}
}

func TestValidateSelectors(t *testing.T) {
	t.Parallel()
	for _, m := range []invalidator.Message{{All: true}, ids("a b", "größe:1", "/t/page.jsp:x=1")} {
		if err := m.Validate(); err != nil {
			t.Errorf("%+v: %v", m, err)
		}
	}
	wantError(t, invalidator.Message{Soft: true, IDs: []string{}}.Validate(), "no selector")
	wantError(t, ids("a", "").Validate(), `ids[1]: "" is empty`)
	wantError(t, message{Patterns: make(patterns, 1001)}.Validate(), "more than 1000 patterns")
	wantError(t, ids("a\n").Validate(), "control character")
	wantError(t, invalidator.Message{All: true, IDs: []string{"\x7f"}}.Validate(), "control character")
}

func TestValidateTargets(t *testing.T) {
	t.Parallel()
	for target, fault := range map[string]string{
		"/":                         "",
		"//a":                       "",
		"/100%?q=%zz":               "",
		"http://shop.example":       "",
		"http://shop.example?a=b@c": "",
		"HTTPS://shop.example/50%":  "",
		"http://[::1]:8080/a":       "",
		"":                          "is empty",
		"/a\r\n":                    "control character",
		"*":                         "neither a path",
		"shop.example/a":            "neither a path",
		"ftp://shop.example/a":      "neither a path",
		"http://":                   "no host",
		"http:///a":                 "no host",
		"http://:8080/a":            "no host",
		"http://me@shop.example/":   "user name",
	} {
		t.Run(target, func(t *testing.T) {
			for _, m := range []invalidator.Message{{URLs: []string{target}}, {Prefixes: []string{target}}} {
				if err := m.Validate(); fault != "" {
					wantError(t, err, fault)
				} else if err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func TestValidateCutsLongValuesShort(t *testing.T) {
	t.Parallel()
	err := ids(strings.Repeat("x", 1<<20) + "\n").Validate()
	if err == nil || len(err.Error()) > 200 {
		t.Errorf("error = %.300v, want a short one", err)
	}
}
