package invalidator

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
)

// The methods that clients written for Varnish use. Their headers say what they mean.
const (
	methodPurge     = "PURGE"
	methodBan       = "BAN"
	methodPurgeKeys = "PURGEKEYS"
	methodURIBan    = "URIBAN"
)

// purgeMethodHeader is how WordPress's plug-in says what its target is.
const purgeMethodHeader = "X-Purge-Method"

// A convention is one family of those headers.
type convention struct {
	name   string
	decode func(*request) ([]Message, error)
}

// conventionsOf returns all the conventions that a request follows, so that none of its
// selectors is left out. Only a request with no such header is about its own target.
func conventionsOf(method, target string, header http.Header) (found []convention) {
	if hasAny(header, purgeapi.KeyHeaders()) {
		found = append(found, convention{"keys", decodeKeys})
	}
	if hasAny(header, purgeapi.MagentoHeaders()) {
		found = append(found, convention{"magento", decodeMagento})
	}
	// Load balancers add headers such as X-Host to any request, so they count in a BAN only.
	if hasAny(header, purgeapi.BanTagHeaders()) || method == methodBan && hasAny(header, purgeapi.BanConditionHeaders()) {
		found = append(found, convention{"ban", decodeBan})
	}
	stated := strings.ToLower(header.Get(purgeMethodHeader))
	switch {
	case found != nil:
		return found
	case method == methodPurgeKeys:
		return []convention{{"keys", decodeKeys}}
	case stated == "regex", stated == "" && hasExpressionAsTarget(method, target, header):
		return []convention{{"regex", decodeTargetExpression}}
	}
	return []convention{{"url", decodeTarget}}
}

// hasExpressionAsTarget judges a request that does not say. Drupal sends wildcards with
// either method, and at Fastly a star is only a star.
func hasExpressionAsTarget(method, target string, header http.Header) bool {
	return method == methodBan || method == methodPurge && strings.Contains(target, "*") && header.Get(fastlyKeyHeader) == ""
}

func varnishDialect(method, target string, header http.Header) dialect {
	conventions := conventionsOf(method, target, header)
	decode := func(r *request) (order, error) {
		o := order{confirm: confirmInJSON}
		if r.header.Get(fastlyKeyHeader) != "" {
			o.confirm = confirmAsFastly
		}
		if !strings.HasPrefix(r.target, "/") {
			return o, errors.New("the target is not a path")
		}
		for _, c := range conventions {
			messages, err := c.decode(r)
			if err != nil {
				return o, err
			}
			o.messages = append(o.messages, messages...)
		}
		return o, checkUnderstood(r, o.messages)
	}
	return dialect{conventions[0].name, decode, refuseInJSON}
}

func hasAny(header http.Header, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return len(header.Values(name)) > 0 })
}

// siteOf returns the start of the URLs that a request with this Host is about, or "" if
// the Host is the cache's own. The port is left out: it is often the cache's too.
func siteOf(host string) string {
	name, _ := httpmsg.SplitHost(strings.ToLower(host))
	if _, err := netip.ParseAddr(strings.Trim(name, "[]")); err == nil || name == "" || name == "localhost" || name == fastlyHost {
		return ""
	}
	return "http://" + name
}

func decodeTarget(r *request) ([]Message, error) {
	return []Message{{URLs: []string{r.site + r.target}, Soft: asksForSoft(r.header)}}, nil
}

// decodeTargetExpression reads WordPress's regex purge, Drupal's wildcards and
// Shopware's bare BAN. None of them escapes the path, so it counts as text too.
func decodeTargetExpression(r *request) ([]Message, error) {
	if r.method == methodBan && r.target == "/" {
		return []Message{{All: true}}, nil
	}
	var m Message
	text := strings.TrimSuffix(r.target, ".*")
	if !strings.Contains(text, "*") {
		m.Prefixes = []string{r.site + text}
	}
	// Drupal's /*.jpg is a wildcard. Varnish reads /news/* as an expression, which takes /news too.
	isWildcard := bareStar.MatchString(text)
	if isWildcard {
		m.add(urlPattern(r.site, wildcardExpression(r.target)))
	}
	if hasOperator(text) && (!isWildcard || mayBeExpression(r.target)) {
		m.add(urlPattern(r.site, "^"+r.target))
	}
	return []Message{m}, nil
}
