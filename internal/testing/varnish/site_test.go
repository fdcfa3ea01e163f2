//go:build peers

package varnish

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const sitesFolder = "../../vcl/testdata/sites"

// site is a VCL file with what it includes, and the words that its #> lines give.
type site struct {
	name string
	// files has the text of each by its path below sitesFolder.
	files                                   map[string]string
	hosts, paths, queries, cookies, headers []string
	originHeaders, purges                   []string
	pools                                   [][]string
}

func siteNames(t *testing.T) (names []string) {
	files, err := filepath.Glob(filepath.Join(sitesFolder, "*.vcl"))
	if err != nil || len(files) < 20 {
		t.Fatalf("%d sites: %v", len(files), err)
	}
	for _, file := range files {
		names = append(names, strings.TrimSuffix(filepath.Base(file), ".vcl"))
	}
	return names
}

func readSite(t *testing.T, name string) *site {
	s := &site{name: name, files: map[string]string{}}
	included, _ := fs.Glob(os.DirFS(sitesFolder), name+"/*")
	for _, file := range append(included, s.main()) {
		text, err := os.ReadFile(filepath.Join(sitesFolder, file))
		if err != nil {
			t.Fatal(err)
		}
		s.files[file] = string(text)
	}
	for line := range strings.Lines(s.files[s.main()]) {
		words, ours := strings.CutPrefix(strings.TrimSpace(line), "#> ")
		if ours && !s.learn(words) {
			t.Fatalf("%s: cannot read %q", s.main(), line)
		}
	}
	if s.hosts == nil {
		s.hosts = []string{"site.example"}
	}
	return s
}

func (s *site) main() string { return s.name + ".vcl" }

func (s *site) learn(line string) (known bool) {
	kind, rest, _ := strings.Cut(line, " ")
	words := map[string]*[]string{"host": &s.hosts, "path": &s.paths, "query": &s.queries, "cookie": &s.cookies}[kind]
	lines := map[string]*[]string{"header": &s.headers, "origin": &s.originHeaders, "purge": &s.purges}[kind]
	switch {
	case words != nil:
		*words = append(*words, strings.Fields(rest)...)
	case lines != nil:
		*lines = append(*lines, rest)
	case kind == "pool":
		s.pools = append(s.pools, strings.Fields(rest))
	default:
		return false
	}
	return true
}

// says reports whether the site's VCL holds the text, which is in lower case.
func (s *site) says(text string) bool {
	for _, vcl := range s.files {
		if strings.Contains(strings.ToLower(vcl), text) {
			return true
		}
	}
	return false
}

// keeps reports whether the VCL gives this status a TTL by its number.
func (s *site) keeps(status int) bool {
	return regexp.MustCompile(fmt.Sprintf(`beresp\.status == %d[^{]*\{\s*set beresp\.ttl`, status)).MatchString(s.files[s.main()])
}
