package loadtest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func readURLs(t *testing.T, content, base string) ([]string, error) {
	path := filepath.Join(t.TempDir(), "urls.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadURLs(path, base)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const plain = "# the shop\n\n  http://a.test/é#top \t# home\n\"http://a.test/?a,b\"\u00a0\n/cart"
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	if err != nil {
		t.Fatal(err)
	}
	want := []string{"http://a.test/é#top", "http://a.test/?a,b", "https://b.test/cart"}
	for _, content := range []string{plain, "\ufeff" + windows, wide} {
		if got, err := readURLs(t, content, "https://b.test/"); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func TestBadFiles(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"":                    "urls.txt holds no URL",
		"/cart":               `urls.txt:2: "/cart" is only a path`,
		"a.test/":             `urls.txt:2: "a.test/" is not a URL`,
		"http://a.test/a b":   `urls.txt:2: "http://a.test/a b" has a space`,
		"http://a.test:70000": "bad host or port",
		"http:///a":           "bad host or port",
		"http://u:p@a.test/":  "urls.txt:2: a URL must not hold credentials",
		"http://a.test/\xe9":  "urls.txt:2: the text is not UTF-8",
	} {
		_, err := readURLs(t, "# first\n"+line, "")
		expectText(t, fmt.Sprint(err), want)
	}
}

func TestParseURL(t *testing.T) {
	t.Parallel()
	for raw, want := range map[string]location{
		"HTTP://a.test":           {false, "a.test:80", "a.test", "/"},
		"https://a.test?x=@":      {true, "a.test:443", "a.test", "/?x=@"},
		"http://[::1]:81/a":       {false, "[::1]:81", "[::1]:81", "/a"},
		"http://[::1]/a":          {false, "[::1]:80", "[::1]", "/a"},
		"http://bücher.test:81/ü": {false, "xn--bcher-kva.test:81", "xn--bcher-kva.test:81", "/%C3%BC"},
	} {
		if got, err := parseURL(raw); got != want {
			t.Errorf("%s: got %+v, %v", raw, got, err)
		}
	}
}
