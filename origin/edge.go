package origin

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

const (
	// edgeTTL is how long the edge keeps a page that has no TTL. It limits the damage if a process dies
	// before it has sent an invalidation.
	edgeTTL = 24 * time.Hour
	// maxControlBytes is half of the response head that the edge takes by default.
	maxControlBytes = 512 << 10
)

// abilities are what a request's Surrogate-Capability says of its sender.
type abilities struct {
	line string
	// edge is true for a proxy that assembles pages, and edgeKeys if that also knows cacheid and depid.
	// piggyback is true if that edge or a client uses piggybacked validation.
	edge, edgeKeys, piggyback bool
}

const maxRememberedCapability = 512

func (c *Cache) abilitiesOf(lines []string) abilities {
	if len(lines) == 0 {
		return abilities{}
	}
	if last := c.lastAbilities.Load(); last != nil && len(lines) == 1 && last.line == lines[0] {
		return *last
	}
	capabilities := surrogate.ParseCapabilities(lines)
	a := &abilities{edgeKeys: capabilities.Has(surrogate.ESI10Plus)}
	a.edge = a.edgeKeys || capabilities.Has(surrogate.ESI10)
	a.piggyback = (a.edgeKeys || !a.edge) && capabilities.Has(surrogate.Piggyback10)
	if len(lines) == 1 && len(lines[0]) <= maxRememberedCapability {
		a.line = strings.Clone(lines[0])
		c.lastAbilities.Store(a)
	}
	return *a
}

// surrogateControl returns a line for the edge, to go beside any that the handler wrote,
// and whether it lets the edge store the response by a rule.
func (x *exchange) surrogateControl(d *document, b *body, own *surrogate.Control) (line string, stores bool) {
	var control surrogate.Control
	if b.placement == asTags && !own.ESI() {
		control.Content = []string{surrogate.ESI10}
	}
	refused := surrogate.Control{NoStore: true, Content: control.Content}
	control.NoStore = d.noStore || len(b.parts) > 0 || !x.canHonour(d, own)
	switch {
	case control.NoStore, own.NoStore || own.HasMaxAge: // the handler's own word on the lifetime stands
	case d.rule != nil:
		control.HasMaxAge, control.MaxAge = true, d.edgeLifetime()
		control.Priority, control.Pin, control.MustRevalidate = d.rule.Priority, d.rule.Pin, len(d.checks) > 0
		control.CacheID = d.cacheID()
		if !x.edgeKeys || control.CacheID == nil || control.MaxAge < time.Second && !control.MustRevalidate {
			control = refused
		} else if x.piggyback && d.outlastsEdge() {
			control.Token = x.cache.tokens.issue(d, control.CacheID)
		}
	}
	if !control.NoStore && x.edgeKeys {
		// The edge would measure only this response's time, which leaves out the cost of what was a hit
		// here.
		if own.Cost == 0 && (d.rule != nil || len(d.ids) > 0) {
			control.Cost = d.effort
		}
		control.ReportReads = len(d.readLabels) > 0
		if control.ReportReads {
			control.ReadsLabel = d.readLabels[0]
		}
		control.DepIDs = wireIDs(d.ids)
	}
	line, err := control.Format()
	if err != nil || len(line) > maxControlBytes {
		control = refused
		line, _ = control.Format()
	}
	return line, control.HasMaxAge
}

// canHonour reports whether an edge that stored the document would still run its verifiers,
// see the purges of its watches, and report its reads.
func (x *exchange) canHonour(d *document, own *surrogate.Control) bool {
	switch {
	case len(d.checks) > 0 && (d.rule == nil || own.HasMaxAge):
		return false
	case d.watched && (!x.edgeKeys || x.cache.leaving.Load()):
		return false
	}
	return len(d.readLabels) == 0 || x.reportsReads && len(d.readLabels) == 1 && !own.ReportReads
}

func (d *document) edgeLifetime() time.Duration {
	switch {
	case len(d.checks) > 0:
		return 0
	case d.outlastsEdge():
		return d.rule.EdgeTTL
	case !d.expires.IsZero():
		return time.Until(d.expires)
	case d.policy.Mode == ReadOnly:
		return readOnlyTTL
	}
	return edgeTTL
}

// cacheID returns the policy's rules for this path as the edge must apply them, or nil if
// the edge cannot be told the matched one exactly.
//
// A rule that cacheid cannot express still matches requests in this process. So a later rule is listed
// only if no request could match both.
func (d *document) cacheID() (id surrogate.CacheID) {
	r := d.call.Request
	if cacheMethod(r) != http.MethodGet {
		return nil
	}
	var unlisted []*Rule
	matched := cachekey.NoRule
	for i := range d.policy.Rules {
		rule := &d.policy.Rules[i]
		switch written := d.policy.edgeRules[i]; {
		case !rule.isPossible(&d.call):
		case written == nil || slices.ContainsFunc(unlisted, rule.overlaps):
			unlisted = append(unlisted, rule)
		default:
			if rule == d.rule {
				matched = len(id)
			}
			id = append(id, *written)
		}
	}
	// The edge reads a request by its own parser, and must come to the same rule.
	header := append(httpmsg.FromHTTP(r.Header), httpmsg.Field{Name: "Host", Value: r.Host})
	if _, found := cachekey.AppendRule(nil, id, r.URL.RawQuery, header); found != matched || matched == cachekey.NoRule {
		return nil
	}
	return id
}

// isPossible reports false if the path or the method alone rules a rule out.
func (r *Rule) isPossible(call *Call) bool {
	for i := range r.Key {
		if k := &r.Key[i]; k.Source == FromPathInfo || k.Source == FromPath || k.Source == FromRequestMethod {
			if value := call.read(k); !k.accepts(&value) {
				return false
			}
		}
	}
	return true
}

// forEdge translates a rule, or returns nil if that cannot be done exactly.
func (r *Rule) forEdge() *surrogate.Rule {
	var written surrogate.Rule
	exact := r.Edge && !r.DoNotCache && r.Generator == nil
	for i := range r.Key {
		k := &r.Key[i]
		term := surrogate.Term{Name: k.Name, Optional: k.Optional, IgnoreValue: k.IgnoreValue, Values: k.Values}
		switch k.Source {
		case FromPathInfo, FromPath, FromRequestMethod:
			continue
		case FromParam:
			written.Params = append(written.Params, term)
		case FromCookie:
			written.Cookies = append(written.Cookies, term)
			// net/http takes the quotes off a value and the edge does not, so they could differ on a list.
			exact = exact && !slices.ContainsFunc(k.Values, func(value string) bool { return strings.Contains(value, `"`) })
		case FromHeader:
			written.Headers = append(written.Headers, term)
		default:
			exact = false
		}
		exact = exact && len(k.NotValues)+len(k.Ranges)+len(k.NotRanges) == 0
	}
	if _, err := (&surrogate.Control{CacheID: surrogate.CacheID{written}}).Format(); err != nil || !exact {
		return nil
	}
	return &written
}

// overlaps reports whether some request might match both rules. It knows of one way to be
// sure that none does: they need different values of one thing.
func (r *Rule) overlaps(other *Rule) bool {
	for _, a := range r.Key {
		for _, b := range other.Key {
			listed := len(a.Values) > 0 && len(b.Values) > 0 && len(a.Ranges)+len(b.Ranges) == 0
			if a.Source == b.Source && a.Name == b.Name && listed && (!a.Optional || !b.Optional) &&
				!slices.ContainsFunc(a.Values, func(value string) bool { return slices.Contains(b.Values, value) }) {
				return false
			}
		}
	}
	return true
}
