package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Test is a request that `edge check` makes, and what must come of it.
type Test struct {
	Position `yaml:"-"`
	Name     string      `yaml:"name"`
	Request  TestRequest `yaml:"request"`
	Origin   TestOrigin  `yaml:"origin"`
	Expect   Expectation `yaml:"expect"`
}

// TestRequest is what the visitor sends. Its URL alone can stand for it.
type TestRequest struct {
	Method  Method                     `yaml:"method"`
	URL     TestURL                    `yaml:"url"`
	Headers map[HeaderName]HeaderValue `yaml:"headers"`
	IP      IP                         `yaml:"ip"`
}

// TestOrigin is what the origin answers, if it is asked.
type TestOrigin struct {
	Status  Count                      `yaml:"status"`
	Headers map[HeaderName]HeaderValue `yaml:"headers"`
	Body    string                     `yaml:"body"`
}

// Expectation is what must hold. A field that is left out is not looked at, and an empty text means
// that there must be none.
type Expectation struct {
	Status        Count                      `yaml:"status"`
	Headers       map[HeaderName]HeaderValue `yaml:"headers"`
	Body          *string                    `yaml:"body"`
	Route         *string                    `yaml:"route"`
	Stored        *bool                      `yaml:"stored"`
	TTL           *Duration                  `yaml:"ttl"`
	Rules         []RuleName                 `yaml:"rules"`
	OriginURL     *string                    `yaml:"origin_url"`
	OriginHeaders map[HeaderName]HeaderValue `yaml:"origin_headers"`
}

type (
	// TestURL is a whole URL, or a path with its query.
	TestURL string
	// IP is one address.
	IP string
)

// Split leaves the target as it is spelled, since a test may be about just that. Scheme and host are
// empty for a path.
func (u TestURL) Split() httpmsg.URL {
	if strings.HasPrefix(string(u), "/") {
		return httpmsg.URL{Target: string(u)}
	}
	scheme, rest, _ := strings.Cut(string(u), "://")
	end := strings.IndexAny(rest+"/", "/?")
	return httpmsg.URL{Scheme: strings.ToLower(scheme), Host: rest[:end], Target: "/" + strings.TrimPrefix(rest[end:], "/")}
}

// UnmarshalText refuses what no request line can hold.
func (u *TestURL) UnmarshalText(text []byte) error {
	url := TestURL(text).Split()
	whole := (url.Scheme == "http" || url.Scheme == "https") && url.Host != "" && httpmsg.ValidHost(url.Host)
	sendable := !strings.ContainsFunc(string(text), func(r rune) bool { return r <= ' ' || r == 0x7f || r == '#' })
	return accept(u, string(text), sendable && (whole || strings.HasPrefix(string(text), "/")), text,
		"a path or a URL such as https://shop.example/a?b, without spaces or a #")
}

// UnmarshalText brings an address into the form in which a listener gives it.
func (ip *IP) UnmarshalText(text []byte) error {
	address, err := netip.ParseAddr(string(text))
	return accept(ip, address.Unmap().WithZone("").String(), err == nil, text, "an IP address")
}

func (d *decoder) testRequest(n *yaml.Node, r *TestRequest, key string) {
	if n.Kind == yaml.ScalarNode {
		d.text(n, &r.URL, key)
	} else {
		d.structure(n, reflect.ValueOf(r).Elem(), key)
	}
}

// Label is how the test is shown: by its name, or else by its request.
func (t *Test) Label() string {
	return cmp.Or(t.Name, string(cmp.Or(t.Request.Method, "GET"))+" "+string(t.Request.URL))
}

// Unmet returns an error with the test's label, and the line of one of the keys under its expect.
func (c *Config) Unmet(t *Test, key, message string) error {
	field := reflect.ValueOf(&t.Expect).Elem().FieldByIndex(fieldsOf(reflect.TypeFor[Expectation]())[key])
	return cmp.Or(c.places[field.Addr().Interface()], t.Position).fault(fmt.Sprintf("test %q: %s", t.Label(), message))
}

// maxTestBody is the largest body that reaches the cache without a temporary file.
const maxTestBody = 256 << 10

func (v *validator) test(t *Test) {
	origin, e := &t.Origin, &t.Expect
	v.require(t.Request.URL != "", t.Position, "the test needs a request with a url")
	v.require(httpmsg.ValidHost(string(cmp.Or(t.Request.Headers["Host"], "none"))), v.places[&t.Request.Headers], "the Host header is not a host")
	v.require(e.Status > 0 || len(e.Headers)+len(e.OriginHeaders) > 0 || cmp.Or(e.Body, e.Route, e.OriginURL) != nil ||
		e.Stored != nil || e.TTL != nil || e.Rules != nil, t.Position, "the test expects nothing: give it an expect, such as {status: 200}")
	for _, status := range []*Count{&origin.Status, &e.Status} {
		v.require(*status == 0 || *status >= 200 && *status <= 599, v.places[status], "a test takes a status from 200 to 599")
	}
	v.require(e.TTL == nil || e.Stored == nil || *e.Stored, v.places[&e.TTL], "what is not stored has no ttl")
	v.require(len(origin.Body) <= maxTestBody, v.places[&origin.Body], "a test's body can have at most 256KiB")
	for _, name := range []HeaderName{"Content-Length", "Transfer-Encoding", "Content-Encoding"} {
		_, given := origin.Headers[name]
		v.require(!given, v.places[&origin.Headers], fmt.Sprintf("leave out %s: a test's body is sent as it is written", name))
	}
}
