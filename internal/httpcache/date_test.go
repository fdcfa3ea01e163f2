package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func in2026() time.Time { return time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC) }

// dates has what each text means, or "" if it is invalid.
var dates = map[string]string{
	"Sun, 06 Nov 1994 08:49:37 GMT":     "1994-11-06 08:49:37",
	"sUN, 06 nOV 1994 08:49:37 gMT":     "1994-11-06 08:49:37",
	"Mon, 06 Nov 1994 08:49:37 GMT":     "1994-11-06 08:49:37",
	"Sat, 31 Dec 2016 23:59:60 GMT":     "2017-01-01 00:00:00",
	"Thu, 29 Feb 2024 00:00:00 GMT":     "2024-02-29 00:00:00",
	"Sunday, 06-Nov-94 08:49:37 GMT":    "1994-11-06 08:49:37",
	"WEDNESDAY, 01-JAN-76 00:00:00 gmt": "2076-01-01 00:00:00",
	"Wednesday, 01-Dec-76 00:00:00 GMT": "1976-12-01 00:00:00",
	"Sun Nov  6 08:49:37 1994":          "1994-11-06 08:49:37",
	"wed nov 16 08:49:37 1994":          "1994-11-16 08:49:37",
	"":                                  "", "0": "", "-1": "", "Sun": "", "Sunday": "",
	"Sun,  06 Nov 1994 08:49:37 GMT":     "",
	"Sun, 06  Nov  1994 08:49:37 GMT":    "",
	"Sun,  6 Nov 1994 08:49:37 GMT":      "",
	"Sun, 06 Nov 1994 8:49:37 GMT":       "",
	"Sun, 06 Nov 1994  8:49:37 GMT":      "",
	"Sun, 06 Nov 1994 08:49:37.5 GMT":    "",
	"Sun, 06 Nov 1994 08.49.37 GMT":      "",
	"Sun, 06 Nov 1994 08:49:37 UTC":      "",
	"Sun, 06 Nov 1994 08:49:37 +0000":    "",
	"Sun, 06 Nov 94 08:49:37 GMT":        "",
	"Sun, 06-Nov-1994 08:49:37 GMT":      "",
	"Sun 06 Nov 1994 08:49:37 GMT":       "",
	"Son, 06 Nov 1994 08:49:37 GMT":      "",
	"Sun, 06 Nof 1994 08:49:37 GMT":      "",
	"Sun, 00 Nov 1994 08:49:37 GMT":      "",
	"Sun, 31 Nov 1994 08:49:37 GMT":      "",
	"Sun, 06 Nov 1994 24:00:00 GMT":      "",
	"Sun, 06 Nov 1994 08:60:00 GMT":      "",
	"Sun, 06 Nov 1994 08:49:61 GMT":      "",
	"Sun, 06 Nov 1994 08:49:37 GMT; a=1": "",
	"Sunday, 06-Nov-94 08:49:37 PST":     "",
	"Sun Nov 6 08:49:37 1994":            "",
}

func TestDates(t *testing.T) {
	t.Parallel()
	for text, want := range dates {
		var got string
		if at, ok := parseDate(text, in2026); ok {
			got = at.Format(time.DateTime)
		}
		if got != want {
			t.Errorf("%q is %q, want %q", text, got, want)
		}
	}
}

// FuzzDates checks that what is valid means the same to net/http, which takes more.
func FuzzDates(f *testing.F) {
	for text := range dates {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := parseDate(text, in2026)
		if !ok || strings.Contains(text, ":60") {
			return
		}
		want, err := http.ParseTime(strings.ToUpper(text))
		if err != nil || !got.Equal(want) && !got.Equal(want.AddDate(100, 0, 0)) {
			t.Errorf("%q is %v, and to net/http %v, %v", text, got, want, err)
		}
	})
}

func TestARepeatedDateConditionIsIgnored(t *testing.T) {
	t.Parallel()
	since := httpmsg.Field{Name: "If-Modified-Since", Value: "Sun, 06 Nov 1994 08:49:37 GMT"}
	v := &Validators{Modified: time.Unix(1, 0)}
	if once, twice := Precondition(httpmsg.Header{since}, v), Precondition(httpmsg.Header{since, since}, v); once != 304 || twice != 0 {
		t.Errorf("once gives %d, and twice %d", once, twice)
	}
}
