package invalidator

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

// decodeBan selects what has one of the tags, if any are named, and meets FOSHttpCache's conditions.
func decodeBan(r *request) ([]Message, error) {
	conditions, err := banConditions(r)
	if err != nil {
		return nil, err
	}
	var m Message
	if !hasAny(r.header, purgeapi.BanTagHeaders()) {
		m.add(conditions)
		return []Message{m}, nil
	}
	var tags tagSet
	for _, name := range purgeapi.BanTagHeaders() {
		for _, line := range r.header.Values(name) {
			// Varnish takes Drupal's list for an expression too, and so purges node:12 with node:1.
			switch {
			case name == purgeapi.APIPlatformHeader:
				tags.addExpression(line, tagEndings)
			case strings.ContainsAny(line, `(\^$*`):
				tags.addExpression(line, quotedTags)
			default:
				tags.addList(line)
			}
		}
	}
	err = tags.selectIn(&m, conditions)
	return []Message{m}, err
}

func banConditions(r *request) (p Pattern, err error) {
	if r.method != methodBan {
		return p, nil
	}
	expressions := map[string]string{}
	for _, name := range purgeapi.BanConditionHeaders() {
		if expressions[name], err = headerExpression(r.header, name); err != nil {
			return p, err
		}
	}
	if expressions["X-Url"] == "" && r.target != "/" && !hasAny(r.header, purgeapi.BanTagHeaders()) {
		expressions["X-Url"] = "^" + r.target
	}
	if url := expressions["X-Url"]; !matchesAnything(url) {
		p = urlPattern("", url)
	}
	if host := expressions["X-Host"]; !matchesAnything(host) {
		p.Host = host
	}
	if contentType := expressions["X-Content-Type"]; !matchesAnything(contentType) {
		p.Headers = map[string]string{"Content-Type": contentType}
	}
	return p, nil
}

// headerExpression returns the regular expression in a header, or "" without that header.
func headerExpression(header http.Header, name string) (string, error) {
	switch lines := header.Values(name); {
	case len(lines) == 0:
		return "", nil
	case len(lines) > 1:
		return "", fmt.Errorf("%s is given twice", name)
	case lines[0] == "":
		return "", fmt.Errorf("%s is empty: write .* to match anything", name)
	default:
		return lines[0], checkExpression(name, lines[0])
	}
}
