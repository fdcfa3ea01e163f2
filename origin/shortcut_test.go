package origin

import (
	"net/http"
	"net/url"
	"slices"
	"testing"
)

// Each shortcut past a parser must read what that parser would.

func FuzzParam(f *testing.F) {
	for _, query := range []string{"", "a", "a=", "a=1&b=2", "a=1&a=2", "%61=s%3A1+2", "a=1&b=%", "a=1;b", "&&a==1", "ba=1"} {
		f.Add(query, "a")
	}
	f.Fuzz(func(t *testing.T, query, name string) {
		if name == "" {
			return // no policy has such a name
		}
		call := &Call{Request: &http.Request{URL: &url.URL{RawQuery: query}}}
		want, err := url.ParseQuery(query)
		if got := call.param(name).texts; !slices.Equal(got, want[name]) || call.unreadable != (err != nil) {
			t.Errorf("%q, unreadable: %v; want %q, %v", got, call.unreadable, want[name], err)
		}
	})
}

func FuzzCookie(f *testing.F) {
	for _, line := range []string{"", "id=1", "id=", "id", "a=b; id=x/y=;c", "id=1; id=2", "xid=1", "a=id=1", `id="1"`, "id =1", "id=1 ", `a="; id=1; "`, "a=b,id=1"} {
		f.Add(line, "id")
	}
	f.Fuzz(func(t *testing.T, line, name string) {
		if name == "" {
			return // no policy has such a name
		}
		r := &http.Request{Header: http.Header{"Cookie": {line}}}
		short, long := &Call{Request: r}, &Call{Request: r}
		if got, want := short.cookie(name).texts, long.parsedCookie(name).texts; !slices.Equal(got, want) || short.unreadable != long.unreadable {
			t.Errorf("%q, unreadable: %v; want %q, %v", got, short.unreadable, want, long.unreadable)
		}
	})
}

func FuzzIncludeTarget(f *testing.F) {
	for _, src := range []string{"/", "/a/b.html?c=s%3A1&d=1,2+3:4", "/a?", "/a?%", "/a/../b", "//a", "/a//b", "a", "/a?$b", "/a#b", "/%61"} {
		f.Add(src)
	}
	f.Fuzz(func(t *testing.T, src string) {
		in := includer{parent: &http.Request{Host: "shop.test", URL: &url.URL{Path: "/a/page"}}}
		got, err := in.resolve(src)
		want, wantErr := in.parse(src)
		if got.uri != want.uri || got.url != want.url || (err == nil) != (wantErr == nil) {
			t.Errorf("%+v, %v; want %+v, %v", got, err, want, wantErr)
		}
	})
}
