package admin

import (
	"log/slog"
	"net/http"
	"net/netip"

	"github.com/esi-edge/edge/invalidator"
)

// A Purger is who has sent a purge to the visitors' listener, behind any trusted proxies.
type Purger struct {
	// Client is not valid if a trusted proxy named something other than an address.
	Client netip.Addr
	// Listed is true if --purge-from has the client.
	Listed bool
	// Forwarded is true if a peer that is not a trusted proxy says that it speaks for another.
	Forwarded bool
}

// A VisitorGuard decides who may purge on the visitors' listener.
type VisitorGuard struct {
	token    Token
	refusals *refusalLog
}

// NewVisitorGuard returns a guard that logs its refusals, unless logger is nil.
func NewVisitorGuard(token Token, logger *slog.Logger) *VisitorGuard {
	return &VisitorGuard{token, newRefusalLog(logger)}
}

// Admit reports whether a purge may go on to the gateway. If not, it has been answered.
func (g *VisitorGuard) Admit(w http.ResponseWriter, r *http.Request, from Purger) bool {
	reason, remedy := g.judge(r, from)
	if reason == "" {
		return true
	}
	// Many clients ignore the answer, so the log is where an operator finds out.
	g.refusals.record(r.Context(), from.Client, "purge refused", slog.String("request", g.Describe(r)), slog.Int("status", http.StatusForbidden),
		slog.String("reason", reason), slog.String("allow_with", remedy), slog.String("dialect", invalidator.Dialect(r)))
	w.Header().Set("Cache-Control", "no-store")
	writeError(w, http.StatusForbidden, "purging needs the token, or an address in --purge-from: "+reason)
	return false
}

// Describe says what a refused purge asked for, in words that are safe to log.
func (g *VisitorGuard) Describe(r *http.Request) string { return g.token.describePurge(r) }

func (g *VisitorGuard) judge(r *http.Request, from Purger) (reason, remedy string) {
	fault := g.token.fault(r)
	switch {
	case isCrossSite(r):
		// Any page could make a browser within --purge-from post a document.
		return crossSiteReason, "a client that is not a browser"
	case fault == "", from.Listed && !from.Forwarded:
		return "", ""
	case !from.Client.IsValid():
		return "a trusted proxy named no address for the client", "the token"
	case from.Forwarded:
		return "it was forwarded by a proxy that is not in --trusted-proxies", "--trusted-proxies " + from.Client.String() + ", and --purge-from for the client behind it"
	case !g.token.isSet:
		fault = "no token is set"
	}
	return "the address is not listed, and " + fault, "--purge-from " + from.Client.String()
}
