package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Explainer serves /v1/explain.
type Explainer struct {
	// Explain makes the request, and reports on it.
	Explain func(context.Context, httpmsg.URL, httpmsg.Header) *explain.Report
	// Scheme and Host are those of a URL that is only a path.
	Scheme, Host string
}

// explainTimeout is within the admin listener's time for writing an answer.
const explainTimeout = time.Minute

var errExplainTimeout = fmt.Errorf("no answer within %v", explainTimeout)

func (e *Explainer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if mayBeCrossSite(r) {
		writeError(w, http.StatusForbidden, crossSiteReason+": use the monitor, or edge explain")
		return
	}
	page, header, err := parseExplainQuery(r.URL.RawQuery)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	page.Host = cmp.Or(header.Get("Host"), page.Host)
	guessed := page.Host == ""
	page.Scheme, page.Host = cmp.Or(page.Scheme, e.Scheme), cmp.Or(page.Host, e.Host)
	page.Host = strings.TrimSuffix(page.Host, map[string]string{"http": ":80", "https": ":443"}[page.Scheme]) // as browsers do

	ctx, cancel := context.WithTimeoutCause(r.Context(), explainTimeout, errExplainTimeout)
	defer cancel()
	report := e.Explain(ctx, page, header)
	if guessed {
		report.Notes = append(report.Notes, "scheme and host are part of every key: give the whole URL if visitors use others")
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(report) // Fails only when the client has left.
}

// mayBeCrossSite is a stricter check than other GETs need, since an explain makes a request. Over
// plain HTTP a browser fetches another site's image with a remembered password, and sends no header
// that shows it.
func mayBeCrossSite(r *http.Request) bool {
	if _, _, basic := r.BasicAuth(); !basic || r.Header.Get("Sec-Fetch-Site") != "" || !strings.HasPrefix(r.UserAgent(), "Mozilla/") {
		return false
	}
	referer, err := url.Parse(r.Referer())
	return err != nil || !strings.EqualFold(referer.Host, r.Host)
}

// parseExplainQuery never quotes a cookie or a header's value in an error.
func parseExplainQuery(raw string) (page httpmsg.URL, header httpmsg.Header, _ error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return page, nil, fmt.Errorf("the query is not percent-encoded: %w", err)
	}
	for name := range query {
		if name != "url" && name != "cookie" && name != "header" {
			return page, nil, fmt.Errorf("unknown parameter %q: want url, cookie or header, each percent-encoded", name)
		}
	}
	if len(query["url"]) != 1 || query.Get("url") == "" {
		return page, nil, errors.New("give one url, such as https://shop.example/news or /news")
	}
	if page, err = parsePageURL(query.Get("url")); err != nil {
		return page, nil, err
	}
	header, err = parseHeader(query["header"], query["cookie"])
	return page, header, err
}

// parsePageURL takes what people type into a browser.
func parsePageURL(typed string) (httpmsg.URL, error) {
	whole := strings.TrimSpace(typed)
	if start, _, _ := strings.Cut(whole, "/"); start != "" && !strings.HasSuffix(start, ":") {
		whole = "//" + whole
	}
	page, err := httpmsg.Resolve(new(httpmsg.Arena), "/", whole)
	if err != nil || page.Host != "" && !httpguts.ValidHostHeader(page.Host) {
		return page, errors.New("the URL must be a path, or an http or https URL with an ASCII host and no password")
	}
	page.Host = strings.ToLower(page.Host)
	return page, nil
}

func parseHeader(lines, cookies []string) (header httpmsg.Header, _ error) {
	for _, cookie := range cookies {
		if !strings.Contains(cookie, "=") || !httpguts.ValidHeaderFieldValue(cookie) {
			return nil, errors.New("a cookie must be name=value, on one line")
		}
	}
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		switch field := (httpmsg.Field{Name: name, Value: httpmsg.TrimSpace(value)}); {
		case !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
			return nil, errors.New("a header must be Name: value, on one line")
		case field.Is("Host") && !httpguts.ValidHostHeader(field.Value):
			return nil, errors.New("the Host header is not a host")
		case field.Is("Upgrade"):
			return nil, errors.New("an upgrade cannot be explained: it is never cached")
		case field.Is("Cookie"):
			cookies = append(cookies, field.Value)
		default:
			header = append(header, field)
		}
	}
	if len(cookies) > 0 {
		header = append(header, httpmsg.Field{Name: "Cookie", Value: strings.Join(cookies, "; ")})
	}
	for _, usual := range (httpmsg.Header{{Name: "Accept", Value: "*/*"}, {Name: "User-Agent", Value: "edge-explain"}}) {
		if !header.Has(usual.Name) {
			header = append(header, usual)
		}
	}
	return header, nil
}
