package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestCheckJudgesEachFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	const origin = "origin: http://127.0.0.1:3000\n"
	good, typo := file("good.yaml", origin), file("typo.yaml", origin+"cache_sise: 1GB\n")
	expectRun(t, 0, good+": ok\n", "check", good)
	expectRun(t, 1, typo+`:2: unknown key "cache_sise": did you mean "cache_size"?`+"\n"+good+": ok\n", "check", typo, good)
	expectRun(t, 0, "it has no origin", "check", file("empty.yaml", ""))
	expectRun(t, 1, "token.yaml:2: reading the admin token", "check", file("token.yaml", origin+"admin_token_file: missing\n"))
	expectRun(t, 1, "tls.yaml:2: ", "check", file("tls.yaml", origin+"tls_cert: missing\ntls_key: missing\n"))
	own := edgetest.NewCertificate(t, "shop.test")
	expectRun(t, 0, "sites.yaml:4: blog.test has no certificate", "check",
		file("sites.yaml", origin+"sites:\n- {hosts: shop.test, tls_cert: "+own.CertFile+", tls_key: "+own.KeyFile+"}\n- {hosts: blog.test}\n"))
	expectRun(t, 1, "ca.yaml:2: ca: ", "check", file("ca.yaml", "origin:\n  url: https://127.0.0.1\n  ca: good.yaml\n"))
	expectRun(t, 1, "missing.yaml", "check", filepath.Join(dir, "missing.yaml"))
	expectRun(t, 2, "edge check --help", "check")
}

func TestCheckSaysWhatAReloadWouldDrop(t *testing.T) {
	t.Parallel()
	const before = "defaults: {drop_query: utm_*, pass_cookies: admin}\nroutes: [{name: shop, path: /shop/*, key_cookies: currency}]\n"
	old := writeFile(t, filepath.Join(t.TempDir(), "old.yaml"), before)
	for edit, want := range map[[2]string]string{
		{"defaults: {", "defaults: {ttl: 1h, "}:                          "A reload drops nothing",
		{"routes", "tests: {request: /, expect: {status: 200}}\nroutes"}: "1 test passed\nA reload drops nothing",
		{"utm_*", "[utm_*, gclid]"}:                                      "defaults: only the responses whose URLs have the parameter gclid\n",
		{"admin", "[admin, member_*]"}:                                   `route "shop": only the responses that were fetched with the cookie member_*`,
		{"utm_*", "gclid"}:                                               "defaults: all responses, because of the change to drop_query",
		{"currency", "region"}:                                           "the cache:\n  route \"shop\": all responses, because of the change to key_cookies\n",
		{"/shop/*", "/store/*"}:                                          `route "shop": it is gone`,
	} {
		file := writeFile(t, filepath.Join(t.TempDir(), "new.yaml"), strings.Replace(before, edit[0], edit[1], 1))
		expectRun(t, 0, want, "check", file, "--against", old)
	}
	expectRun(t, 1, "missing.yaml", "check", old, "--against", "missing.yaml")
}
