package admin

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// CheckBind reports whether the admin listener may bind to addr. Without a token,
// whoever can connect can empty the cache, so only loopback will do.
func CheckBind(addr, token string) error {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return fmt.Errorf("bad admin address %q: want host:port, such as 127.0.0.1:8081", addr)
	}
	if token == "" && !isLoopback(host) {
		return fmt.Errorf("admin address %q is not loopback: set EDGE_ADMIN_TOKEN, or listen on 127.0.0.1", addr)
	}
	return nil
}

// isLoopback resolves no names: what a name points to is its owner's choice.
func isLoopback(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

// A refusal is logged and sent, so its reason holds nothing from the request.
type refusal struct {
	status int
	reason string
}

const crossSiteReason = "cross-site requests are refused"

// check returns nil if r may go on to a route, public or not.
func check(r *http.Request, token Token, public bool) *refusal {
	switch {
	case isCrossSite(r):
		return &refusal{http.StatusForbidden, crossSiteReason}
	case !token.isSet && isForeignHost(r.Host):
		return &refusal{http.StatusForbidden, "without EDGE_ADMIN_TOKEN, the Host must be localhost or a loopback address"}
	case !token.isSet || public:
		return nil
	}
	if fault := token.fault(r); fault != "" {
		return &refusal{http.StatusUnauthorized, fault}
	}
	return nil
}

func (f *refusal) write(w http.ResponseWriter, r *http.Request) {
	if f.status == http.StatusUnauthorized {
		w.Header().Add("WWW-Authenticate", `Bearer realm="edge"`)
		w.Header().Add("WWW-Authenticate", `Basic realm="edge", charset="UTF-8"`)
	}
	if isPersonsVisit(r) {
		f.writePage(w, r)
	} else {
		writeError(w, f.status, f.reason)
	}
}

// isCrossSite reports whether a browser sent r for a page of another origin. That
// includes another port of this host, where the proxied site itself may be.
// http.CrossOriginProtection would let every GET through.
func isCrossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	// Browsers send Sec-Fetch-Site only to HTTPS and loopback addresses.
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	u, err := url.Parse(origin)
	return err != nil || u.Host == "" || !strings.EqualFold(u.Host, r.Host)
}

// isForeignHost stops DNS rebinding, where a page points its own name at loopback
// and so passes as same-origin. A request with no Host is no browser's.
func isForeignHost(host string) bool {
	return host != "" && !isLoopback((&url.URL{Host: host}).Hostname())
}
