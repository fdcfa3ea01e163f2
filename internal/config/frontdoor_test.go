package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestFrontDoorFaultsNameTheirLineAndCure(t *testing.T) {
	t.Parallel()
	const certificate = "tls_cert: a\ntls_key: b\n"
	for text, want := range map[string]string{
		"\nlisten_tls: 443":                                       ":2: listen_tls needs a certificate: give a domain",
		"\nhttp3: true":                                           ":2: http3 needs a certificate",
		certificate + "https_redirect: on":                        ":3: https_redirect needs listen_tls",
		certificate + "listen_tls: 127.0.0.1:8080":                ":3: listen (:8080) and listen_tls (127.0.0.1:8080) have the same port",
		certificate + "listen_tls: 8081":                          ":3: admin (127.0.0.1:8081) and listen_tls (:8081) have the same port",
		"domain: shop.example\nlisten: 443":                       ":2: listen (:443) and listen_tls (:443) have the same port",
		"domain: '*.shop.example'":                                ":1: domain: \"*.shop.example\" is a wildcard",
		"domain: 192.0.2.1":                                       "is an IP address",
		"domain: https://shop.example":                            "without scheme or port",
		"domain: a.example, b.example":                            "is not one host name",
		"domain: .shop.example":                                   "is not a name that can have a certificate",
		"domain: shop..example":                                   "is not a name that can have a certificate",
		"domain: my_shop.example":                                 "is not a name that can have a certificate",
		"domain: shop-.example":                                   "is not a name that can have a certificate",
		"domain: 192.0.2":                                         "is not a name that can have a certificate",
		"domain: shop.example\nadmin: 127.0.0.1:80":               ":2: admin (127.0.0.1:80) and listen (:80) have the same port",
		certificate + "listen_tls: localhost:08081":               ":3: admin (127.0.0.1:8081) and listen_tls (localhost:08081) have the same port",
		"acme:\n  email: ops":                                     ":2: email: \"ops\" is not one address",
		"acme:\n  directory: http://ca.example":                   "is not the https:// URL",
		"acme:\n  emial: a@b":                                     `did you mean "email"`,
		"proxy_protocol: true":                                    "is not an IP address or a range",
		"origin: {url: 'a:1', resolver: dns.example}":             "is not a DNS server's IP address",
		"origin: a:1\nsites:\n- hosts: a\n  tls_cert: a":          ":4: the site needs both",
		"origin: a:1\nsites:\n- hosts: a\n  https_redirect: true": ":4: https_redirect needs listen_tls",
	} {
		if _, err := Check(fileOf(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestALoadBalancerMaySpeakTLSForTheRedirect(t *testing.T) {
	t.Parallel()
	for _, key := range []string{"trusted_proxies", "proxy_protocol"} {
		if _, err := Check(fileOf(t, "https_redirect: true\n"+key+": 10.0.0.0/8")); err != nil {
			t.Error(err)
		}
	}
}

func TestADomainChangesOnlyWhatIsNotGiven(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		file     string
		flags    map[string][]string
		variable string
		want     string
	}{
		{want: "[] :8080  false"},
		{flags: map[string][]string{"domain": {"A.example", "b.example,bücher.example"}}, want: "[a.example b.example xn--bcher-kva.example] :80 :443 true"},
		{file: "domain: a.example\nlisten: 8080\nlisten_tls: 8443", want: "[a.example] :8080 :8443 true"},
		{file: "domain: a.example\nhttps_redirect: no", flags: map[string][]string{"listen": {":8080"}}, want: "[a.example] :8080 :443 false"},
		{file: "domain: a.example", variable: "false", flags: map[string][]string{"domain": {"b.example"}}, want: "[b.example] :80 :443 false"},
	} {
		got, err := load(&Sources{File: fileOf(t, c.file), Flags: c.flags, Getenv: func(name string) string {
			return map[string]string{"EDGE_HTTPS_REDIRECT": c.variable}[name]
		}}, true)
		if err != nil {
			t.Fatal(err)
		}
		if text := fmt.Sprintf("%v %s %s %t", got.Domain, got.Listen, got.ListenTLS, got.RedirectsToHTTPS()); text != c.want {
			t.Errorf("%+v: got %s", c, text)
		}
	}
}
