package route_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/route"
)

// fingerprintCases holds one configuration for each kind of setting, then the awkward ones.
var fingerprintCases = []string{
	"",
	"defaults: {pass: true}",
	"defaults: {pass_cookies: [admin, 'role=ed*']}",
	"defaults: {pass_headers: [X-Preview, 'X-Mode=draft']}",
	"defaults: {pass_query: [preview, 'mode=edit']}",
	"defaults: {unstored_statuses: [404, 5xx]}",
	"defaults: {unstored_headers: [X-Debug, 'X-Kind=own']}",
	"defaults: {ttl_header: X-Ttl}",
	"defaults: {ttl: 1m}",
	"defaults: {force_ttl: 1m}",
	"defaults: {grace: 1m, error_grace: 1h}",
	"defaults: {share_with_cookies: true}",
	"defaults: {origin_timeout: 3s, piggyback: true, pin: true, keep_fresh: true}",
	"defaults: {adaptive_ttl: true}",
	"defaults: {esi_types: [text/html, application/json]}",
	"defaults: {esi_holes: true, esi_stream: true, esi_inherit_query: true, esi_prefetch: true}",
	"defaults: {esi_early_hints: true}",
	"defaults: {drop_query: ['utm_*', gclid]}",
	"defaults: {keep_query: [id, page]}",
	"defaults: {sort_query: true}",
	"defaults: {key_cookies: [currency, store]}",
	"defaults: {key_headers: [X-Device, Accept-Language]}",
	"defaults: {visitor_cookies: [sid]}",
	"defaults: {visitor_headers: [X-Api-Key]}",
	"defaults: {cookie_headers: {b: X-B, a: X-A}}",
	"defaults: {user_context: {path: /_context, accept: application/x-context, header: X-Context}}",
	"defaults: {user_context: {path: /_context, header: X-Context}, key_cookies: [a], set_request_headers: {X-A: b}}",
	"defaults: {strip_cookies: ['_ga*', _fbp]}",
	"defaults: {keep_cookies: [sid]}",
	"defaults: {ignore_cookies: ['_ga*']}",
	"defaults: {ignore_cookies: ['_ga*'], pass: true}",
	"defaults: {strip_set_cookie: true}",
	"defaults: {set_request_headers: {X-B: two, X-A: one}}",
	"defaults: {remove_request_headers: [X-A, X-B]}",
	"defaults: {set_response_headers: {X-A: one}, remove_response_headers: [Server]}",
	`defaults: {set_request_headers: {X-A: 'a "quoted\ é€ value'}, drop_query: ['größe', 'a"b']}`,
	"origins: {api: {url: 'http://api.test'}}\nroutes: [{path: /api/*, origin: api}, {path: /b, origin: ['http://b1.test', 'http://b2.test']}]",
	"include_hosts: ['https://ads.test']",
	"routes: [{path: /a, method: GET, cookie: a=b, header: X-A}, {path: /b, internal: true}]",
	"sites: [{hosts: a.test, origin: 'http://a.test', routes: [{path: /own, internal: true, key_cookies: [a]}]}]",
}

// A fingerprint is in every key on disk, so an upgrade that changed one would drop users' caches.
// The golden file is the first release's. Lines may be added to it, and none may change.
func TestFingerprintsAreThoseOfTheFirstRelease(t *testing.T) {
	cases := fingerprintCases
	for _, preset := range []string{"drupal", "magento", "shopware", "symfony", "websphere", "wordpress"} {
		// A route of the user's inherits the preset's guards and passed paths.
		cases = append(cases, "preset: "+preset, "preset: "+preset+"\nroutes: [{path: '/*', key_cookies: [a]}, {cookie: b, pass: false}]")
	}
	want, err := os.ReadFile("testdata/fingerprints.txt")
	if err != nil {
		t.Fatal(err)
	}
	var got strings.Builder
	for _, settings := range cases {
		name := strings.ReplaceAll(settings, "\n", "; ")
		// A preset that has gained a parameter takes over the fingerprints that it finds on the disk.
		var stored []string
		if _, after, ok := strings.Cut(string(want), "\n"+name+"\n\t"); ok && strings.HasPrefix(name, "preset: magento") {
			line, _, _ := strings.Cut(after, "\n")
			for digits := range strings.FieldsSeq(line) {
				raw, _ := hex.DecodeString(digits)
				stored = append(stored, string(raw))
			}
		}
		fmt.Fprintf(&got, "%s\n\t%s\n", name, strings.Join(fingerprints(t, settings, stored), " "))
	}
	if got.String() != string(want) {
		t.Errorf("the fingerprints differ from testdata/fingerprints.txt. They are:\n%s", &got)
	}
}

func fingerprints(t *testing.T, settings string, stored []string) (all []string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte("origin: http://app.test\n"+settings), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(&config.Sources{File: file})
	if err != nil {
		t.Fatalf("%s: %v", settings, err)
	}
	table, _, err := build.Table(c, route.ParseLineages(stored)...)
	if err != nil {
		t.Fatal(err)
	}
	for r := range table.Routes() {
		all = append(all, fmt.Sprintf("%x", r.Fingerprint()))
	}
	return all
}

// No preset has a guard that uses every part of a match.
func TestTheFingerprintOfAFullGuardIsThatOfTheFirstRelease(t *testing.T) {
	conditions := func(name string) []route.Condition { return []route.Condition{{Name: name, Value: "*"}, {Name: "z"}} }
	guard := route.Guard{
		Match:    route.Match{Paths: route.Globs{"/a/*", "/b"}, Methods: []string{"GET"}, Cookies: conditions("c"), Headers: conditions("h")},
		Unstored: route.Unstored{Statuses: route.Globs{"404"}, Headers: conditions("u")},
	}
	r := &route.Route{Origin: &route.Origin{}, Guards: []route.Guard{guard, {}}}
	route.NewTable([]*route.Site{{Default: r}})
	if got, want := fmt.Sprintf("%x", r.Fingerprint()), "9e9c416d887f0040"; got != want {
		t.Errorf("the fingerprint is %s, want %s", got, want)
	}
}
