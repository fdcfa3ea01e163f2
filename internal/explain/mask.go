package explain

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// minSecretBytes is the length from which a value is masked wherever it stands. A shorter one,
// such as a language, is no session, and would be found in every other URL.
const minSecretBytes = 16

// Mask hides a request's cookies and credentials where a template or the origin has copied
// them to: in URLs, IDs, headers, tests and errors. So a report can be shown to others.
func (r *Report) Mask(request httpmsg.Header) {
	var secrets []string
	for cookie := range request.Cookies() {
		secrets = append(secrets, strings.Trim(cookie.Value, `"`))
	}
	for line := range request.Values("Authorization") {
		secrets = append(secrets, line[strings.LastIndexByte(line, ' ')+1:])
	}
	secrets = slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < minSecretBytes })
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) }) // one may start another
	var pairs []string
	for _, secret := range secrets {
		escaped := url.QueryEscape(secret)
		pairs = append(pairs, secret, Masked, escaped, Masked, strings.ReplaceAll(escaped, "+", "%20"), Masked)
		if decoded, err := url.PathUnescape(secret); err == nil {
			pairs = append(pairs, decoded, Masked)
		}
	}
	replacer := strings.NewReplacer(pairs...)
	mask := func(texts ...*string) {
		for _, text := range texts {
			*text = replacer.Replace(*text)
		}
	}
	mask(&r.URL)
	for i := range r.Notes {
		mask(&r.Notes[i])
	}
	for i := range r.Limits {
		mask(&r.Limits[i].URL, &r.Limits[i].Why)
	}
	r.Page.Walk(func(p *Part) {
		mask(&p.URL, &p.Why, &p.Remedy, &p.Error, &p.CacheControl, &p.SurrogateControl)
		for i := range p.IDs {
			mask(&p.IDs[i])
		}
		for i := range p.Branches {
			mask(&p.Branches[i].Test)
		}
		if p.Key != nil {
			mask(&p.Key.URL)
			for i := range p.Key.Terms {
				mask(&p.Key.Terms[i].Value)
			}
		}
	})
}
