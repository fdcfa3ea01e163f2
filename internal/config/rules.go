package config

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/route"
)

// Rules is what the top level and a site do by expressions. Package rules compiles them.
type Rules struct {
	OnRequest  []RequestRule         `yaml:"on_request"`
	OnFetch    []FetchRule           `yaml:"on_fetch"`
	OnDeliver  []Rule                `yaml:"on_deliver"`
	ErrorPages map[Status]*ErrorPage `yaml:"error_pages"`
}

// Rule is what the rules of every phase have.
type Rule struct {
	Position      `yaml:"-"`
	Name          RuleName                `yaml:"name"`
	When          *Text                   `yaml:"when"`
	SetHeaders    map[EditableHeader]Text `yaml:"set_headers"`
	RemoveHeaders []EditableHeader        `yaml:"remove_headers"`
	Stop          bool                    `yaml:"stop"`
}

// RequestRule acts before a request is routed.
type RequestRule struct {
	Rule      `yaml:",inline"`
	Respond   *Respond   `yaml:"respond"`
	Redirect  *Redirect  `yaml:"redirect"`
	Rewrite   *Text      `yaml:"rewrite"`
	Pass      bool       `yaml:"pass"`
	Origin    *Text      `yaml:"origin"`
	Key       *Text      `yaml:"key"`
	RateLimit *RateLimit `yaml:"rate_limit"`
	Purge     *Purge     `yaml:"purge"`

	StripCookies []Name `yaml:"strip_cookies"`
	KeepCookies  []Name `yaml:"keep_cookies"`
	DropQuery    []Name `yaml:"drop_query"`
	KeepQuery    []Name `yaml:"keep_query"`
	SortQuery    bool   `yaml:"sort_query"`
}

// changesRequest reports whether the rule has a say in what the origin is asked, or what is stored.
func (r *RequestRule) changesRequest() bool {
	return r.editsHeaders() || r.Pass || cmp.Or(r.Rewrite, r.Origin, r.Key) != nil || r.tidies()
}

func (r *RequestRule) tidies() bool {
	return len(r.StripCookies)+len(r.KeepCookies)+len(r.DropQuery)+len(r.KeepQuery) > 0 || r.SortQuery
}

// FilterOf makes a filter of the lists of names that a route or a rule drops and keeps.
func FilterOf(drop, keep []Name) (f route.Filter) {
	for _, name := range drop {
		f.Drop = append(f.Drop, string(name))
	}
	for _, name := range keep {
		f.Keep = append(f.Keep, string(name))
	}
	return f
}

// FetchRule acts on an origin's response, before that is judged.
type FetchRule struct {
	Rule     `yaml:",inline"`
	TTL      *Text    `yaml:"ttl"`
	Grace    *Text    `yaml:"grace"`
	Store    *bool    `yaml:"store"`
	ESI      *bool    `yaml:"esi"`
	Tags     []Text   `yaml:"tags"`
	Retry    Count    `yaml:"retry"`
	UseStale bool     `yaml:"use_stale"`
	Respond  *Respond `yaml:"respond"`
}

// Respond is an answer that a rule makes up.
type Respond struct {
	Position `yaml:"-"`
	Status   Count                   `yaml:"status"`
	Body     *Text                   `yaml:"body"`
	File     Path                    `yaml:"file"`
	Headers  map[EditableHeader]Text `yaml:"headers"`
}

// ErrorPage is the answer for an error of the edge's own. A path alone stands for its File.
type ErrorPage Respond

// Redirect sends the visitor elsewhere.
type Redirect struct {
	Position `yaml:"-"`
	To       *Text `yaml:"to"`
	Status   Count `yaml:"status"`
}

// RateLimit refuses the requests past a rate.
type RateLimit struct {
	Position `yaml:"-"`
	Requests Count    `yaml:"requests"`
	Per      Duration `yaml:"per"`
	By       *Text    `yaml:"by"`
}

// Purge makes a purge of a request.
type Purge struct {
	Position `yaml:"-"`
	IDs      []Text `yaml:"ids"`
	URLs     []Text `yaml:"urls"`
	Prefixes []Text `yaml:"prefixes"`
	Pattern  *Text  `yaml:"pattern"`
	Soft     bool   `yaml:"soft"`
}

// examples are for the actions that people give a single value.
var examples = map[string]string{
	"redirect": "as in {to: /new, status: 301}", "respond": "as in {status: 403, body: Forbidden}",
	"rate_limit": "as in {requests: 10, per: 1m}", "purge": "as in {urls: '${req.url}'}",
}

// RuleName labels a rule in logs and metrics.
type RuleName string

var ruleName = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN _.-]{0,63}$`)

// UnmarshalText takes what is safe in every place where the name is shown.
func (n *RuleName) UnmarshalText(text []byte) error {
	return accept(n, string(text), ruleName.Match(text), text, "a name of up to 64 letters, digits, spaces, dots, dashes and underscores")
}

// Label is how the rule is shown.
func (r *Rule) Label() string { return cmp.Or(string(r.Name), "line "+strconv.Itoa(r.Line)) }

// RulesOf returns the rules for a site, the top level's first. The zero Site stands for the top level alone.
func (c *Config) RulesOf(s *Site) Rules {
	return Rules{
		OnRequest: slices.Concat(c.OnRequest, s.OnRequest), OnFetch: slices.Concat(c.OnFetch, s.OnFetch),
		OnDeliver: slices.Concat(c.OnDeliver, s.OnDeliver),
	}
}

// Keying is the text of the rules that decide what is stored under a key, or "" if none does. It is part
// of the routes' fingerprints, and so of the disk's format. Names, places and rules that only answer are
// left out, so that changing those keeps the cache.
func (r *Rules) Keying() string {
	var text strings.Builder
	stops := ""
	for _, rule := range r.OnRequest {
		line := fmt.Sprintln("request", rule.keying(), rule.Rewrite, rule.Pass, rule.Origin, rule.Key)
		if rule.tidies() {
			line += fmt.Sprintf("tidy %q %q %q %q %t\n", rule.StripCookies, rule.KeepCookies, rule.DropQuery, rule.KeepQuery, rule.SortQuery)
		}
		if rule.changesRequest() {
			text.WriteString(stops + line)
			stops = ""
		} else if rule.Stop { // it matters only if it can skip such a rule
			stops += line
		}
	}
	for _, rule := range r.OnFetch {
		respond := cmp.Or(rule.Respond, &Respond{})
		fmt.Fprintln(&text, "fetch", rule.keying(), rule.TTL, rule.Grace, rule.Store != nil, rule.ESI != nil, valueOf(rule.ESI), rule.Tags,
			rule.Respond != nil, int(respond.Status), respond.Body, strconv.Quote(string(respond.File)), headersText(respond.Headers))
	}
	return text.String()
}

func (r *Rule) editsHeaders() bool { return len(r.SetHeaders)+len(r.RemoveHeaders) > 0 }

func (r *Rule) keying() string {
	return fmt.Sprintf("%v %s %s %t", r.When, headersText(r.SetHeaders), r.RemoveHeaders, r.Stop)
}

func headersText(headers map[EditableHeader]Text) (text string) {
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		text += fmt.Sprintf("%s=%v;", name, headers[name])
	}
	return text
}

// RuleOrigins lists the names under origins that the rules may choose.
func (c *Config) RuleOrigins(r *Rules) (names []string) {
	for _, rule := range r.OnRequest {
		switch {
		case rule.Origin == nil:
		case rule.Origin.IsComputed():
			return slices.Sorted(maps.Keys(c.Origins))
		case !slices.Contains(names, rule.Origin.Value):
			names = append(names, rule.Origin.Value)
		}
	}
	return names
}

// OriginNamed returns a reference to one under origins.
func OriginNamed(name string) *Origin { return &Origin{reference: name} }
