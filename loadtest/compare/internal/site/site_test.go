package site

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"regexp"
	"testing"
)

func TestSizes(t *testing.T) {
	s := New()
	for path, want := range map[string]int{
		Small: 1024, Entry + "7": 1024, Item + "700000000": 1024, Fragment + "999": 1600, Page10: 20_018, Page50: 100_018,
		Personal: 20_318, Live: 21_042, Article + "99999": 20_018, Fragment + "1000": 0, Entry + "-1": 0, "/": 0,
	} {
		if got := len(s.Body(path, 1)); got != want {
			t.Errorf("%s has %d bytes, want %d", path, got, want)
		}
	}
}

func TestPageCompressesLikeARealOne(t *testing.T) {
	page := New().Body(Page10, 0)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := w.Write(page); err != nil {
		t.Fatal(err)
	}
	w.Close()
	if ratio := float64(len(page)) / float64(packed.Len()); ratio < 4.5 || ratio > 5.5 {
		t.Errorf("the ratio is %.2f, want about 5", ratio)
	}
}

// Equal bodies would let a cache share them, and hide a page sent to the wrong user.
func TestBodiesDifferAndRepeat(t *testing.T) {
	s, again, seen := New(), New(), map[string]bool{}
	for _, path := range []string{Entry + "1", Entry + "2", Article + "1", Article + "2", Personal} {
		body := s.Body(path, 1)
		if seen[string(body)] || !bytes.Equal(body, again.Body(path, 1)) {
			t.Errorf("%s is not its own, or not the same each time", path)
		}
		seen[string(body)] = true
	}
	if seen[string(s.Body(Personal, 2))] {
		t.Error("two users get the same page")
	}
}

func TestTemplatesAssembleToTheBody(t *testing.T) {
	const esi = `<esi:include src="(.*?)"/>`
	s := New()
	for dialect, pattern := range map[Dialect]string{Surrogate: esi, XESI: esi, SSI: `<!--# include virtual="(.*?)" -->`} {
		origin, err := s.Listen(dialect)
		if err != nil {
			t.Fatal(err)
		}
		defer origin.Close()
		include := regexp.MustCompile(pattern)
		page := include.ReplaceAllFunc(get(t, origin, Personal), func(tag []byte) []byte {
			return get(t, origin, string(include.FindSubmatch(tag)[1]))
		})
		if !bytes.Equal(page, s.Body(Personal, 42)) || origin.Requests() != 12 {
			t.Errorf("dialect %d: %d requests gave\n%s", dialect, origin.Requests(), page)
		}
	}
}

func get(t *testing.T, origin *Origin, path string) []byte {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+origin.Address().String()+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Cookie", UserCookie+"=42")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return body
}
