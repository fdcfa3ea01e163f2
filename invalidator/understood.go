package invalidator

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// A purge for Varnish means what its site's VCL says, so any header may be a selector. Leaving one
// out would purge too little or, where nothing else narrows the purge, the whole cache. These
// expressions match a header's name in lower case, with hyphens.
var (
	// ordinaryHeader is what gets added to any request.
	ordinaryHeader = regexp.MustCompile("^(" + strings.Join([]string{
		// By HTTP clients. Cookie is missing, since FOSHttpCache's VCL bans by it.
		"accept.*|cache-control|connection|content-(encoding|language|length|type)|date|dnt|expect|from|host|http2-settings",
		"keep-alive|origin|pragma|priority|referer|sec-.*|te|trailer|transfer-encoding|upgrade.*|user-agent|x-requested-with",
		// By proxies, balancers and meshes.
		"via|forwarded|cdn-loop|proxy-.*|surrogate-capability|ssl-offloaded|.*(client|real)-ip|x-(forwarded|original|envoy)-.*",
		"x-(host|scheme|url-scheme|varnish|rewrite-url|request-(start|uri)|queue-start)",
		"(akamai|cf|cloudfront|fastly|fly|l5d|x-(amzn?|appgw|arr|azure|goog))-.*",
		// By tracers.
		"traceparent|tracestate|baggage|b3|newrelic|sentry-trace|sw8.*|request-context|x-cloud-trace-context|x-dynatrace.*",
		".*(correlation|request|trace)-?id|(elastic-apm|ot|uberctx|x-(b3|blackfire|datadog|instana|newrelic|ot|tideways))-.*",
		// As credentials.
		"(.*-)?(auth|authorization|password|secret|signature|token|(api|auth|secret)-?key)",
	}, "|") + ")$")

	// selectorHeader sounds as if it says what to purge.
	selectorHeader = regexp.MustCompile(`purge|invalidat|flush|regex|pattern|wildcard|prefix|surrogate|xkey|` +
		`(tag|key|url|uri|path|content-type|cache-group|cache-id)s?\b|\b(ban|clear)\b`)
)

const supportedSelectors = "edge purges by the URL, by tags in xkey, Surrogate-Key, Cache-Tags or X-Cache-Tags, " +
	"and in a BAN by X-Url, X-Host and X-Content-Type (docs/reference/purge-clients.md lists all)"

// checkUnderstood fails if the request may say more than the messages that were decoded from it.
func checkUnderstood(r *request, messages []Message) error {
	if body := bytes.TrimSpace(r.body); len(body) > 0 && string(body) != "{}" {
		return fmt.Errorf("the body of a %s is not read: POST JSON to %s on the admin address instead", r.method, gatewayPath)
	}
	listsKeys := hasAny(r.header, purgeapi.KeyHeaders()) || hasAny(r.header, purgeapi.MagentoHeaders())
	if listsKeys && r.method == methodBan && hasAny(r.header, purgeapi.BanConditionHeaders()) {
		return errors.New("X-Url, X-Host and X-Content-Type cannot narrow these tags: name the tags in X-Cache-Tags, or use PURGE")
	}
	namesTags := listsKeys || hasAny(r.header, purgeapi.BanTagHeaders())
	return cmp.Or(checkPurgeMethod(r, namesTags), checkHeaders(r, slices.ContainsFunc(messages, isWide)))
}

func checkPurgeMethod(r *request, namesTags bool) error {
	lines := r.header.Values(purgeMethodHeader)
	if len(lines) > 1 {
		return fmt.Errorf("%s is given twice", purgeMethodHeader)
	}
	switch stated := r.header.Get(purgeMethodHeader); strings.ToLower(stated) {
	case "", "default", "exact":
	case "regex":
		if namesTags && r.target != "/" {
			return errors.New("both tags and an expression for URLs are given: send two purges")
		}
	case "tags":
		if !namesTags {
			return fmt.Errorf("no tag is named in %s", purgeapi.WordPressHeader)
		}
	default:
		return fmt.Errorf("%s %s is not supported: use default, exact, regex or tags", purgeMethodHeader, excerpt(stated))
	}
	return nil
}

// checkHeaders names a header but never its value, which may be a secret.
func checkHeaders(r *request, wide bool) error {
	read := slices.Concat(purgeapi.KeyHeaders(), purgeapi.MagentoHeaders(), purgeapi.BanTagHeaders(), []string{purgeMethodHeader})
	if r.method == methodBan {
		read = append(read, purgeapi.BanConditionHeaders()...)
	}
	// WordPress's plug-in says what it means, and adds a secret under a name such as X-Control-Key.
	keyIsSecret := r.header.Get(purgeMethodHeader) != ""
	for _, name := range slices.Sorted(maps.Keys(r.header)) {
		plain := strings.ReplaceAll(strings.ToLower(name), "_", "-")
		switch {
		case slices.ContainsFunc(read, func(known string) bool { return strings.EqualFold(known, name) }):
		case ordinaryHeader.MatchString(plain), keyIsSecret && strings.HasSuffix(plain, "-key"):
		case wide, selectorHeader.MatchString(plain):
			return fmt.Errorf("the header %s is not understood in this %s: if it selects nothing, leave it out or list it in purge_ignore_headers; %s",
				excerpt(name), r.method, supportedSelectors)
		}
	}
	return nil
}

// isWide reports whether a message selects anything that neither a tag nor a path narrows.
func isWide(m Message) bool {
	return m.All || slices.ContainsFunc(m.Prefixes, isWholeSite) || slices.ContainsFunc(m.Patterns, func(p Pattern) bool {
		return len(p.IDs) == 0 && p.ID == "" && isWholeSite(p.Prefix)
	})
}

func isWholeSite(prefix string) bool {
	_, path, _ := strings.Cut(strings.TrimPrefix(prefix, "http://"), "/")
	return path == ""
}
