// Package admin serves the admin listener: the invalidation gateway, content push,
// metrics and health checks, behind the rules on who may reach them. It also decides who
// may purge on the visitors' listener.
package admin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/invalidator"
)

// Options configures [NewHandler].
type Options struct {
	// Token is required on every route but /healthz, /readyz and /metrics. When
	// it is empty, the listener's address must have passed [CheckBind].
	Token string
	// Gateway serves /v1/invalidate and the other purge dialects. Nil leaves the route out.
	Gateway http.Handler
	// Push serves /v1/push. Nil leaves the route out.
	Push http.Handler
	// Monitor serves /v1/monitor/, and every path outside /v1 and /debug that no other route has.
	Monitor http.Handler
	// Explain serves /v1/explain. Nil leaves the route out.
	Explain http.Handler
	// Metrics serves /metrics. Nil leaves the route out.
	Metrics http.Handler
	// Ready says why visitors should not be sent here. Nil means always ready.
	Ready func() error
	// Leased says why a cluster's node is not using its cache. /readyz?exclude=cluster overlooks it.
	Leased func() error
	// Logger records refused requests. Nil means silence.
	Logger *slog.Logger
}

type route struct {
	method  string // For the index; each handler checks its own methods.
	path    string // One that ends in a slash takes all below it.
	about   string
	public  bool // Needs no token, since probes and scrapers seldom have one.
	handler http.Handler
}

type handler struct {
	routes   map[string]route
	token    Token
	refusals *refusalLog
}

const (
	gatewayPath = purgeapi.Path
	indexPath   = "/v1"
)

// NewHandler returns the handler of the admin listener.
func NewHandler(opts Options) http.Handler {
	routes := []route{
		{method: "POST", path: gatewayPath, about: `purge, as in {"ids": ["product:42"]}`, handler: opts.Gateway},
		{method: "POST", path: "/v1/push", about: "store responses before they are requested; GET it first, for a fence", handler: opts.Push},
		{method: "GET", path: profilesPath, about: "profiles, for go tool pprof", handler: readOnly(profiles())},
		{method: "GET", path: "/v1/explain", about: "request ?url= and say why each part hit or missed", handler: readOnly(opts.Explain)},
		{method: "GET", path: "/metrics", about: "Prometheus metrics", public: true, handler: readOnly(opts.Metrics)},
		{method: "GET", path: "/healthz", about: "200 while the process runs", public: true, handler: readOnly(text("ok"))},
		{method: "GET", path: "/readyz", about: "200 when ready for visitors, else 503", public: true, handler: readOnly(readiness(opts.Ready, opts.Leased))},
	}
	h := &handler{routes: make(map[string]route), token: NewToken(opts.Token), refusals: newRefusalLog(opts.Logger)}
	index := []string{"edge admin", ""}
	for _, rt := range routes {
		if rt.handler != nil {
			h.routes[rt.path] = rt
			index = append(index, fmt.Sprintf("%-4s %-15s %s", rt.method, rt.path, rt.about))
		}
	}
	h.routes[indexPath] = route{path: indexPath, handler: readOnly(text(strings.Join(index, "\n")))}
	if opts.Monitor != nil {
		h.routes["/"] = route{path: "/", handler: opts.Monitor}
	}
	return h
}

// find goes by the path, except that a purge may have any.
func (h *handler) find(r *http.Request) (rt route, found bool) {
	if invalidator.Dialect(r) != "" {
		rt, found = h.routes[gatewayPath]
		return rt, found
	}
	rt, found = h.routes[r.URL.Path]
	if !found && r.Method == http.MethodHead && r.Header.Get(fastlyKeyHeader) != "" {
		// FOSHttpCache refreshes at Fastly by a soft purge and a HEAD, and throws if that
		// fails. After the purge, the next visitor's request fetches the page.
		return route{handler: text("")}, true
	}
	switch path := r.URL.Path; {
	case found, strings.HasPrefix(path, indexPath+"/") && !strings.HasPrefix(path, indexPath+"/monitor/"):
	case strings.HasPrefix(path, "/debug/"):
		rt, found = h.routes[profilesPath], strings.HasPrefix(path, profilesPath)
	default:
		rt, found = h.routes["/"]
	}
	return rt, found
}

// ServeHTTP finds the route once, so the guard cannot judge one route while another is served.
func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")

	rt, found := h.find(r)
	if refused := check(r, h.token, rt.public); refused != nil {
		h.logRefusal(r, rt, refused)
		refused.write(w, r)
		return
	}
	if !found {
		writeError(w, http.StatusNotFound, "no such route: GET /v1 lists them")
		return
	}
	rt.handler.ServeHTTP(w, r)
}

func (h *handler) logRefusal(r *http.Request, rt route, refused *refusal) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	status, reason := slog.Int("status", refused.status), slog.String("reason", refused.reason)
	if dialect := invalidator.Dialect(r); dialect != "" {
		h.refusals.record(r.Context(), peer.Addr(), "purge refused",
			slog.String("request", h.token.describePurge(r)), status, reason, slog.String("dialect", dialect))
		return
	}
	// The route, not the URL: that of an explain holds a visitor's cookies.
	h.refusals.record(r.Context(), peer.Addr(), "admin request refused", status, reason, slog.String("route", cmp.Or(rt.path, "unknown")))
}

// readOnly restricts next to GET and HEAD. Nil stays nil.
func readOnly(next http.Handler) http.Handler {
	if next == nil {
		return nil
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			w.Header().Set("Allow", "GET, HEAD")
			writeError(w, http.StatusMethodNotAllowed, "method not allowed: use GET")
			return
		}
		next.ServeHTTP(w, r)
	})
}

func readiness(ready, leased func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		checks := []func() error{ready, leased}
		if r.URL.Query().Get("exclude") == "cluster" {
			checks = checks[:1]
		}
		for _, check := range checks {
			if check == nil {
				continue
			}
			if err := check(); err != nil {
				writeText(w, http.StatusServiceUnavailable, "not ready: "+err.Error())
				return
			}
		}
		writeText(w, http.StatusOK, "ok")
	}
}

func text(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { writeText(w, http.StatusOK, body) }
}

func writeText(w http.ResponseWriter, status int, body string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = fmt.Fprintln(w, body) // Fails only when the client has left.
}

// writeError uses the gateway's form, so that its clients can show the reason.
func writeError(w http.ResponseWriter, status int, reason string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": reason}) // As in writeText.
}
