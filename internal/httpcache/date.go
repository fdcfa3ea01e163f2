package httpcache

import (
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Time reads a field that holds an HTTP date. Of several lines the first counts (RFC 9111, 4.2.1).
func Time(h httpmsg.Header, name string) (time.Time, bool) {
	value, ok := h.Lookup(name)
	if !ok {
		return time.Time{}, false
	}
	if last := lastDate.Load(); last != nil && last.text == value {
		return last.time, true
	}
	parsed, ok := parseDate(value, time.Now)
	if ok && name == "Date" && len(value) == len(http.TimeFormat) { // the form with a short year is longer
		lastDate.Store(&knownDate{strings.Clone(value), parsed})
	}
	return parsed, ok
}

// lastDate spares most of the parsing: all the responses of one second have the same Date.
var lastDate atomic.Pointer[knownDate]

type knownDate struct {
	text string
	time time.Time
}

// conditionTime is Time for a request's condition, which is void if it is repeated (RFC 9110, 13.1.3).
func conditionTime(request httpmsg.Header, name string) (time.Time, bool) {
	lines := 0
	for range request.Values(name) {
		lines++
	}
	if lines != 1 {
		return time.Time{}, false
	}
	return Time(request, name)
}

// The three forms of RFC 9110, 5.6.7, after the day's name. Each of d, y, h, m and s stands for a digit
// of that part, an underscore for a day's first digit or a space, and b for a letter of the month.
const (
	usualDate   = ", dd bbb yyyy hh:mm:ss GMT"
	rfc850Date  = ", dd-bbb-yy hh:mm:ss GMT"
	asctimeDate = " bbb _d hh:mm:ss yyyy"
)

// parseDate follows the grammar to the letter, except that case does not matter (RFC 9111, 4.2).
// [time.Parse] would take doubled spaces, short hours, fractions of a second and other zones.
func parseDate(value string, now func() time.Time) (time.Time, bool) {
	for day := time.Sunday; day <= time.Saturday; day++ {
		name := day.String()
		switch {
		case !hasPrefixFold(value, name[:3]):
		case hasPrefixFold(value, name):
			return parseForm(value[len(name):], rfc850Date, now)
		case strings.HasPrefix(value[3:], ","):
			return parseForm(value[3:], usualDate, now)
		default:
			return parseForm(value[3:], asctimeDate, now)
		}
	}
	return time.Time{}, false
}

func parseForm(value, form string, now func() time.Time) (time.Time, bool) {
	if !fitsForm(value, form) {
		return time.Time{}, false
	}
	part := func(letters string) (n int) {
		start := strings.IndexAny(form, letters)
		for _, digit := range strings.TrimPrefix(value[start:strings.LastIndexAny(form, letters)+1], " ") {
			n = n*10 + int(digit-'0')
		}
		return n
	}
	year, month, day := part("y"), monthAt(value[strings.IndexByte(form, 'b'):]), part("_d")
	hour, minute, second := part("h"), part("m"), part("s")
	clock := time.Duration(hour*3600+minute*60+second) * time.Second
	if form == rfc850Date {
		// Two digits mean the latest such year that is at most 50 years ahead.
		latest := now().UTC().AddDate(50, 0, 0)
		year += latest.Year() / 100 * 100
		if time.Date(year, month, day, hour, minute, second, 0, time.UTC).After(latest) {
			year -= 100
		}
	}
	midnight := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	if month == 0 || midnight.Day() != day || hour > 23 || minute > 59 || second > 60 { // 60 is a leap second
		return time.Time{}, false
	}
	return midnight.Add(clock), true
}

func fitsForm(value, form string) bool {
	fits := len(value) == len(form)
	for i := 0; fits && i < len(form); i++ {
		isDigit := '0' <= value[i] && value[i] <= '9'
		switch form[i] {
		case 'b':
		case 'd', 'y', 'h', 'm', 's':
			fits = isDigit
		case '_':
			fits = isDigit || value[i] == ' '
		default:
			fits = httpmsg.Lower(value[i]) == httpmsg.Lower(form[i])
		}
	}
	return fits
}

// monthAt returns the month whose short name starts a text, or 0.
func monthAt(text string) time.Month {
	for month := time.January; month <= time.December; month++ {
		if hasPrefixFold(text, month.String()[:3]) {
			return month
		}
	}
	return 0
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}
