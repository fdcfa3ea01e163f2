// Package httpcache is the rules of a shared HTTP cache (RFC 9111, 5861, 9211 and
// 9213) as pure functions: what may be stored, for how long and for whom, and how
// conditional and range requests are answered.
package httpcache

import (
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// forever is the largest delta-seconds that a cache needs (RFC 9111, 1.2.2).
const forever = (1 << 31) * time.Second

// Seconds is a directive's optional duration.
type Seconds struct {
	Value time.Duration
	Set   bool
}

// Directives is a Cache-Control header, of a request or of a response.
type Directives struct {
	NoStore, NoCache, Private, Public bool
	MustRevalidate, ProxyRevalidate   bool
	NoTransform, MustUnderstand       bool
	OnlyIfCached                      bool

	MaxAge, SharedMaxAge               Seconds
	StaleWhileRevalidate, StaleIfError Seconds
	MaxStale, MinFresh                 Seconds

	// Unshared lists the fields named by private="..." and no-cache="...".
	Unshared []string
}

// ParseDirectives reads every Cache-Control line. A duration that is malformed
// counts as zero, and of two the shorter counts.
func ParseDirectives(h httpmsg.Header) Directives {
	var d Directives
	for member := range h.Members("Cache-Control") {
		name, value, _ := strings.Cut(member, "=")
		if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
			value = value[1 : len(value)-1]
		}
		d.set(httpmsg.TrimSpace(name), value)
		if strings.ContainsFunc(member, standsForComma) && !strings.Contains(member, `"`) {
			d.salvage(member)
		}
	}
	return d
}

func standsForComma(r rune) bool { return r == ';' || r == ' ' || r == '\t' }

// salvage finds the prohibitions in a member that lacks its commas, such as
// "max-age=60; private": overlooking one would share what must not be shared.
func (d *Directives) salvage(member string) {
	for word := range strings.FieldsFuncSeq(member, standsForComma) {
		d.Private = d.Private || strings.EqualFold(word, "private")
		d.NoStore = d.NoStore || strings.EqualFold(word, "no-store")
		d.NoCache = d.NoCache || strings.EqualFold(word, "no-cache")
	}
}

func (d *Directives) set(name, value string) {
	var buffer [len("stale-while-revalidate")]byte
	if len(name) > len(buffer) {
		return
	}
	switch string(httpmsg.AppendLower(buffer[:0], name)) {
	case "no-store":
		d.NoStore = true
	case "no-cache":
		d.NoCache = !d.addUnshared(value) || d.NoCache
	case "private":
		d.Private = !d.addUnshared(value) || d.Private
	case "public":
		d.Public = true
	case "must-revalidate":
		d.MustRevalidate = true
	case "proxy-revalidate":
		d.ProxyRevalidate = true
	case "no-transform":
		d.NoTransform = true
	case "must-understand":
		d.MustUnderstand = true
	case "only-if-cached":
		d.OnlyIfCached = true
	case "max-age":
		d.MaxAge.lowerTo(value)
	case "s-maxage":
		d.SharedMaxAge.lowerTo(value)
	case "stale-while-revalidate":
		d.StaleWhileRevalidate.lowerTo(value)
	case "stale-if-error":
		d.StaleIfError.lowerTo(value)
	case "min-fresh":
		d.MinFresh.lowerTo(value)
	case "max-stale":
		d.MaxStale.lowerTo(value)
		if value == "" {
			d.MaxStale.Value = forever
		}
	}
}

// addUnshared reports false unless list is a well-formed list of field names: a
// directive that cannot be read applies to the whole response.
func (d *Directives) addUnshared(list string) (wellFormed bool) {
	for list != "" {
		var name string
		name, list = httpmsg.CutMember(list)
		if strings.ContainsAny(name, `"= `) {
			return false
		}
		if name != "" {
			d.Unshared, wellFormed = append(d.Unshared, name), true
		}
	}
	return wellFormed
}

func (s *Seconds) lowerTo(digits string) {
	if value, _ := parseSeconds(digits); !s.Set || value < s.Value {
		*s = Seconds{value, true}
	}
}

func parseSeconds(digits string) (time.Duration, bool) {
	n, ok := parseCount(digits)
	return time.Duration(min(n, int64(forever/time.Second))) * time.Second, ok
}

// parseCount reads digits and nothing else, saturating far above any real count.
func parseCount(digits string) (n int64, ok bool) {
	for i := range len(digits) {
		if digits[i] < '0' || digits[i] > '9' {
			return 0, false
		}
		n = min(n*10+int64(digits[i]-'0'), 1<<59)
	}
	return n, digits != ""
}

// parseTargeted reads CDN-Cache-Control, which is a Structured Fields dictionary. One
// that cannot be parsed counts as absent (RFC 9213, 2.1).
func parseTargeted(h httpmsg.Header) (d Directives) {
	var lines []string
	for line := range h.Values("CDN-Cache-Control") {
		lines = append(lines, line)
	}
	if lines == nil {
		return d
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return d
	}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		switch value := item.Value.(type) {
		case bool:
			if value {
				d.set(name, "")
			}
		case int64:
			digits, _ := httpsfv.Marshal(httpsfv.NewItem(value))
			d.set(name, digits)
		case string:
			if name == "private" || name == "no-cache" {
				d.set(name, value)
			}
		}
	}
	return d
}

func (d *Directives) speaksOfLifetime() bool {
	return d.NoStore || d.NoCache || d.MaxAge.Set || d.SharedMaxAge.Set
}
