package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
)

func TestTheVarnishGuideShowsWhatImportPrints(t *testing.T) {
	t.Parallel()
	block := func(language string) string {
		_, rest, _ := strings.Cut(reference.Read(t, checkout+"docs/guides/varnish.md"), "```"+language+"\n")
		code, _, _ := strings.Cut(rest, "```")
		return code
	}
	output := expectRun(t, 0, "origin: ", "import", writeFile(t, filepath.Join(t.TempDir(), "default.vcl"), block("vcl")))
	for line := range strings.Lines(block("yaml")) {
		_, rest, found := strings.Cut(output, line)
		if !found {
			t.Fatalf("%q is not in what follows:\n%s", line, output)
		}
		output = rest
	}
}

func TestImportSaysWhatItCannotDo(t *testing.T) {
	t.Parallel()
	file := func(source string) string { return writeFile(t, filepath.Join(t.TempDir(), "a.vcl"), source) }
	expectRun(t, exitFailed, "a.vcl:3: not carried over: edge cannot restart", "import", file("vcl 4.1;\nsub vcl_recv {\n  return (restart);\n}"))
	expectRun(t, exitFailed, "a.vcl:1:5: \"vcl_fetch\" is the syntax of Varnish 3", "import", file("sub vcl_fetch { }"))
	expectRun(t, exitFailed, "missing.vcl", "import", filepath.Join(t.TempDir(), "missing.vcl"))
	expectRun(t, exitFailed, "neither a backend nor a subroutine", "import", file(""))
	expectRun(t, exitUsage, "give one file", "import")
	expectRun(t, exitUsage, "--compare", "import", "-k", file("vcl 4.1;"))
}
