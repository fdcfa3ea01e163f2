package inspect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Visitors and origins choose these names, so a sentence takes only a few, and only their starts.
const (
	maxNames     = 8
	maxNameBytes = 100
)

func shortName(name string) string {
	if len(name) > maxNameBytes {
		return strings.ToValidUTF8(name[:maxNameBytes], "") + "…"
	}
	return strings.Clone(name)
}

func listed(names []string) string {
	names = sortedSet(names)
	var shown []string
	for _, name := range names[:min(len(names), maxNames)] {
		shown = append(shown, shortName(name))
	}
	if more := len(names) - len(shown); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), more)
	}
	return strings.Join(shown, ", ")
}

// named writes a trigger, as in "the cookie sid". It is empty if there is none.
func named(t httpcache.Trigger) string {
	switch {
	case t.Kind == "":
		return ""
	case t.Name != "":
		return "the " + string(t.Kind) + " " + shortName(t.Name)
	case t.Entry != "":
		return "the " + string(t.Kind) + " " + shortName(t.Entry)
	}
	return "a " + string(t.Kind) + " without a name"
}

func theCookies(names []string) string {
	switch len(sortedSet(names)) {
	case 0:
		return "an empty cookie"
	case 1:
		return "the cookie " + listed(names)
	}
	return "the cookies " + listed(names)
}

func cookiesIn(request httpmsg.Header) (names []string) {
	for cookie := range request.Cookies() {
		names = append(names, cookieNameIn(cookie.Raw))
	}
	return names
}

// credentialsIn says what makes a request not anonymous. It is empty if nothing does.
func credentialsIn(request httpmsg.Header) string {
	var found []string
	if request.Has("Cookie") {
		found = append(found, theCookies(cookiesIn(request)))
	}
	if request.Has("Authorization") {
		found = append(found, "the header Authorization")
	}
	return strings.Join(found, " and ")
}

func cookiesSetBy(lines []string) []string {
	names := slices.Clone(lines)
	for i, line := range lines {
		names[i] = cookieNameIn(line)
	}
	return names
}

// cookieNameIn masks a cookie that is all value.
func cookieNameIn(text string) string {
	pair, _, _ := strings.Cut(text, ";")
	if name, _, named := strings.Cut(pair, "="); named {
		return httpmsg.TrimSpace(name)
	}
	return explain.Masked
}
