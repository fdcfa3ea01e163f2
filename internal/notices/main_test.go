package main

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A new library without a licence fails here, long before a release.
func TestEveryLinkedLibraryHasItsTerms(t *testing.T) {
	t.Parallel()
	libraries, err := linked([]string{runtime.GOOS + "/" + runtime.GOARCH})
	must(t, err)
	text, err := notices(libraries)
	must(t, err)
	for part, want := range map[string]bool{
		"\ngithub.com/valyala/fasthttp v":    true,
		"\ngolang.org/x/sys v":               true, // the preface refers to it
		"\n--- NOTICE\n":                     true,
		"\n--- internal/snapref/LICENSE\n":   true,  // a package with terms of its own
		"\ngithub.com/chromedp/chromedp v":   false, // only tests use it
		"\ngithub.com/nats-io/nats-server/v": false,
	} {
		if strings.Contains(string(text), part) != want {
			t.Errorf("the notices have %q: %v", part, !want)
		}
	}
}

func TestALibraryWithoutALicenceFails(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	for _, name := range []string{"license.go", "NOTICE"} {
		must(t, os.WriteFile(filepath.Join(root, name), nil, 0o600))
	}
	_, err := notices(map[string]library{"example.test/a v1.0.0": {root, map[string]bool{root: true}}})
	if err == nil || !strings.Contains(err.Error(), "example.test/a") {
		t.Errorf("got %v", err)
	}
}

func TestAllThatIsShippedHasTheNotices(t *testing.T) {
	t.Parallel()
	const command, file = "go run ./internal/notices ", "build/THIRD-PARTY-NOTICES.txt"
	type source struct{ Src string }
	var release struct {
		Before   struct{ Hooks []string }
		Builds   []struct{ Goos, Goarch []string }
		Archives []struct{ Files []yaml.Node }
		Nfpms    []struct{ Contents []source }
	}
	text, err := os.ReadFile("../../.goreleaser.yaml")
	must(t, err)
	must(t, yaml.Unmarshal(text, &release))
	inArchive := slices.ContainsFunc(release.Archives[0].Files, func(entry yaml.Node) bool {
		var s source
		return entry.Decode(&s) == nil && s.Src == file
	})
	if !slices.Contains(release.Before.Hooks, command+file) || !inArchive || !slices.Contains(release.Nfpms[0].Contents, source{file}) {
		t.Error("a release does not make the notices, or leaves them out")
	}
	for _, system := range release.Builds[0].Goos {
		for _, arch := range release.Builds[0].Goarch {
			if !slices.Contains(platforms, system+"/"+arch) {
				t.Errorf("the notices do not cover %s/%s", system, arch)
			}
		}
	}
	image, err := os.ReadFile("../../Dockerfile")
	must(t, err)
	if !strings.Contains(string(image), command+"/image/") {
		t.Error("the image has no notices")
	}
}
