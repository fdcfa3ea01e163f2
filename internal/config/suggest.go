package config

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// section is a place in the file where keys can stand.
type section struct {
	where string
	of    reflect.Type
}

// sections lists a type that others embed before them, since its keys can stand in more places.
func sections() []section {
	return []section{
		{"in a route or under defaults", reflect.TypeFor[Settings]()},
		{"in a route", reflect.TypeFor[Route]()},
		{"at the top level or in a site", reflect.TypeFor[Common]()},
		{"at the top level or in a site", reflect.TypeFor[Rules]()},
		{"at the top level", reflect.TypeFor[Config]()},
		{"in a site", reflect.TypeFor[Site]()},
		{"in a rule", reflect.TypeFor[Rule]()},
		{"in a rule of on_request", reflect.TypeFor[RequestRule]()},
		{"in a rule of on_fetch", reflect.TypeFor[FetchRule]()},
		{"under limits", reflect.TypeFor[Limits]()},
		{"in an origin", reflect.TypeFor[Origin]()},
		{"under an origin's health", reflect.TypeFor[HealthCheck]()},
		{"under user_context", reflect.TypeFor[UserContext]()},
		{"under adaptive_ttl", reflect.TypeFor[AdaptiveTTL]()},
	}
}

// maxListedKeys is the most keys that a message lists.
const maxListedKeys = 12

// unknownKey says what was probably meant, and guesses nothing if no key is close.
func unknownKey(key string, known []string) string {
	message := fmt.Sprintf("unknown key %q", key)
	if strings.ContainsAny(key, "\u00a0\u200b\ufeff") {
		return message + ": it contains an invisible or non-breaking space"
	}
	places := map[string]string{}
	for _, s := range slices.Backward(sections()) {
		for name := range fieldsOf(s.of) {
			places[name] = s.where
		}
	}
	if slices.Contains(known, "when") { // a rule is more likely in the wrong phase than meant as a route
		for _, s := range sections() {
			if _, has := fieldsOf(s.of)[key]; has && strings.HasPrefix(s.where, "in a rule") {
				places[key] = s.where
			}
		}
	}
	here, elsewhere := Closest(key, known), Closest(key, slices.Sorted(maps.Keys(places)))
	// "timeout" is more likely short for the one origin_timeout here than meant for another place.
	longer := slices.DeleteFunc(slices.Clone(known), func(name string) bool { return !strings.HasSuffix(name, "_"+key) })
	if here == "" && len(longer) == 1 {
		here = longer[0]
	}
	switch {
	case here != "" && places[key] != "":
		return fmt.Sprintf("%s: did you mean %q? (%q belongs %s)", message, here, key, places[key])
	case here != "":
		return fmt.Sprintf("%s: did you mean %q?", message, here)
	case places[key] != "":
		message += " here: it belongs " + places[key]
	case elsewhere != "":
		return fmt.Sprintf("%s: did you mean %q, which belongs %s?", message, elsewhere, places[elsewhere])
	}
	if len(known) <= maxListedKeys {
		message += "; the keys here are " + strings.Join(known, ", ")
	}
	return message
}

// unknownOrigin is for a name that is not under origins.
func unknownOrigin(name string, known []string) string {
	if meant := Closest(name, known); meant != "" {
		return fmt.Sprintf("unknown origin %q: did you mean %q?", name, meant)
	}
	if len(known) > maxListedKeys {
		known = append(known[:maxListedKeys:maxListedKeys], "...")
	}
	return fmt.Sprintf("unknown origin %q: give a URL, or a name under origins (%s)", name, strings.Join(known, ", "))
}

// Closest returns the candidate that word is a misspelling of, or "" if there is none.
// Case, hyphens and underscores make no difference.
func Closest(word string, candidates []string) (closest string) {
	squash := strings.NewReplacer("-", "", "_", "", " ", "")
	word = squash.Replace(strings.ToLower(word[:min(len(word), 64)]))
	// In a short word, a replaced letter makes another word: "min" is not "pin".
	best := 2
	if len(word) >= 5 {
		best = 3
	}
	for _, candidate := range candidates {
		other := squash.Replace(strings.ToLower(candidate))
		if distance := editDistance(word, other); distance < best && (distance < 2 || strings.HasPrefix(other, word[:1])) {
			closest, best = candidate, distance
		}
	}
	return closest
}

// editDistance counts one for a letter that is missing, extra, or swapped with its neighbour, and
// so two for one that is replaced.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = min(d[i-2][j-2], d[i-1][j], d[i][j-1]) + 1
			default:
				d[i][j] = min(d[i-1][j], d[i][j-1]) + 1
			}
		}
	}
	return d[len(a)][len(b)]
}
