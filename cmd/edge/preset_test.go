package main

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestPresetCommand(t *testing.T) {
	t.Parallel()
	expectRun(t, 0, "drupal\nmagento\nshopware\nsymfony\nwebsphere\nwordpress\n", "preset")
	expectRun(t, 2, `"typo3" is not one of drupal, magento`, "preset", "typo3")
	expectRun(t, 2, `"none" is not one of`, "preset", "none")
	expectRun(t, 2, `--preset: "typo3" is not one of`, "serve", "--preset", "typo3")
}

func TestServeWithAPreset(t *testing.T) {
	t.Parallel()
	printed := writeFile(t, filepath.Join(t.TempDir(), "edge.yaml"), expectRun(t, 0, "pass_cookies", "preset", "WordPress"))
	expectRun(t, 0, "ok", "check", printed)
	for _, args := range [][]string{{"serve", "--preset", "wordpress"}, {"EDGE_PRESET=wordpress", "serve"}, {"serve", "--config", printed}} {
		origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, "<"+r.RequestURI+">") })
		p := startServe(t, append(args, "--origin", origin.URL)...)
		expectGet(t, p.url+"/post?utm_source=mail", "200 </post>")
		edgetest.Eventually(t, "a hit", func() bool {
			before := origin.Count("/post")
			expectGet(t, p.url+"/post", "200 </post>")
			return origin.Count("/post") == before
		})
		expectGet(t, p.url+"/cart", "200 </cart>")
		expectGet(t, p.url+"/cart", "200 </cart>")
		if count := origin.Count("/cart"); count != 2 {
			t.Errorf("%q: the cart was fetched %d times", args, count)
		}
	}
}
