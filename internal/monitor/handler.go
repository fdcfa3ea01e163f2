package monitor

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
)

// contentSecurityPolicy allows only the monitor's own files. With Trusted Types and no policy
// for them, the browser also refuses every way of turning a string into markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// A Route is one path of a [Handler].
type Route struct {
	Method string
	Path   string
	// About is empty for the page's files.
	About string

	serve http.HandlerFunc
}

// Handler serves the page at / with its files under /monitor/, and JSON under /v1/monitor/.
// The page's links are relative, so [http.StripPrefix] mounts it under any path.
//
// It refuses a purge from another site's page, but does not ask who the user is: whoever
// mounts it must guard it.
type Handler struct {
	routes []Route
}

// New returns the monitor of source.
func New(source Source) *Handler {
	return &Handler{routes: slices.Concat(fileRoutes(), apiRoutes(source))}
}

// Routes lists every path that h serves.
func (h *Handler) Routes() []Route { return slices.Clone(h.routes) }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "same-origin")

	// Relative links need the slash. The prefix is gone from r.URL, but not from RequestURI.
	if asked, err := url.ParseRequestURI(r.RequestURI); err == nil && r.URL.Path == "" && asked.Path != "" && !strings.HasSuffix(asked.Path, "/") {
		header.Set("Location", "./"+path.Base(asked.EscapedPath())+"/")
		w.WriteHeader(http.StatusFound)
		return
	}
	wanted := "/" + strings.TrimPrefix(r.URL.Path, "/")
	i := slices.IndexFunc(h.routes, func(rt Route) bool { return rt.Path == wanted })
	if i < 0 {
		writeError(w, http.StatusNotFound, "the monitor has no such route; under a path, mount it with http.StripPrefix")
		return
	}
	rt := h.routes[i]
	allowed := []string{rt.Method}
	if rt.Method == http.MethodGet {
		allowed = append(allowed, http.MethodHead)
	}
	if !slices.Contains(allowed, r.Method) {
		header.Set("Allow", strings.Join(allowed, ", "))
		writeError(w, http.StatusMethodNotAllowed, "method not allowed: use "+rt.Method)
		return
	}
	rt.serve(w, r)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	body, err := json.Marshal(value)
	if err != nil {
		writeError(w, http.StatusInternalServerError, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // Fails only when the client has left.
}

func writeError(w http.ResponseWriter, status int, reason string) {
	writeJSON(w, status, map[string]string{"error": reason})
}

// answer writes what a Source has returned.
func answer[T any](w http.ResponseWriter, value T, err error) {
	switch {
	case errors.Is(err, ErrBadQuery):
		writeError(w, http.StatusBadRequest, strings.TrimPrefix(err.Error(), ErrBadQuery.Error()+": "))
	case err != nil:
		writeError(w, http.StatusServiceUnavailable, err.Error())
	default:
		writeJSON(w, http.StatusOK, value)
	}
}
