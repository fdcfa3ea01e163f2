package admin

import (
	"fmt"
	"net/http"
	"strings"
)

// isPersonsVisit reports whether a browser will show the answer to r.
func isPersonsVisit(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.HasPrefix(r.Header.Get("Accept"), "text/html")
}

const refusalPage = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>edge monitor</title>
<style>body { max-width: 34em; margin: 15vh auto; padding: 0 20px; font: 16px/1.5 system-ui, sans-serif; } h1 { font-size: 20px; }</style>
<h1>%s</h1>
<p>%s</p>
`

// writePage tells a person what to do about a refusal. The page holds nothing from the request or
// from the cache, and runs no script.
func (f *refusal) writePage(w http.ResponseWriter, r *http.Request) {
	title, advice := "The monitor is not open under this name", "Use localhost or a loopback address. To use another name, start edge with EDGE_ADMIN_TOKEN."
	switch {
	case f.status == http.StatusUnauthorized:
		title, advice = "The monitor needs the admin token", "Reload this page, and give the token as the password, with any user name."
	case f.reason == crossSiteReason:
		// The link drops the path, query and fragment that the other site chose. It is relative,
		// since a proxy may serve this listener under a path.
		root := "./" + strings.Repeat("../", max(strings.Count(r.URL.EscapedPath(), "/")-1, 0))
		title = "You came here from another site"
		advice = `edge refuses requests from other sites, so that they cannot read or purge its cache. ` +
			`If you meant to come here, <a href="` + root + `">open the monitor</a>. A bookmark or a typed address opens it directly.`
	}
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	// The other site may neither frame the link, nor keep a hold on the window that follows it.
	header.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	w.WriteHeader(f.status)
	_, _ = fmt.Fprintf(w, refusalPage, title, advice) // Fails only when the client has left.
}
