package monitor

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

const (
	defaultPageSize = 50
	maxPageSize     = 200
	maxPurgeBytes   = 1 << 20
)

type aboutAnswer struct {
	About
	Views []string `json:"views"`
}

type snapshotAnswer struct {
	Snapshot
	// Time spares the page from trusting the browser's clock, and Started tells it of a restart.
	Time    time.Time `json:"time"`
	Started time.Time `json:"started"`
}

type purgeAnswer struct {
	Invalidated int `json:"invalidated"`
	Nodes       int `json:"nodes,omitempty"`
}

func apiRoutes(source Source) []Route {
	var routes []Route
	add := func(method, name, about string, serve http.HandlerFunc) {
		routes = append(routes, Route{method, "/v1/monitor/" + name, about, serve})
	}
	views := []string{"overview"}
	add(http.MethodGet, "about", "the process, and the views that its monitor has", reply(func() aboutAnswer {
		about := source.About()
		if about.Explains {
			return aboutAnswer{about, append([]string{"explain"}, views...)}
		}
		return aboutAnswer{about, views}
	}))
	add(http.MethodGet, "snapshot", "counts since the start, sizes and health", reply(func() snapshotAnswer {
		return snapshotAnswer{source.Snapshot(), time.Now(), source.About().Started}
	}))
	if s, ok := source.(CacheLister); ok {
		views = append(views, "caches")
		add(http.MethodGet, "caches", "counts for each policy, command and map", reply(s.Caches))
	}
	if s, ok := source.(MissRanker); ok {
		views = append(views, "misses")
		add(http.MethodGet, "misses", "why the origin was asked, and what cost it most", reply(s.Misses))
	}
	if s, ok := source.(Browser); ok {
		views = append(views, "entries")
		add(http.MethodGet, "entries", "stored entries, by ?url= or ?id=", searching(s))
	}
	if s, ok := source.(Purger); ok {
		views = append(views, "purge")
		add(http.MethodGet, "purges", "recent purges, refused ones too", reply(s.Purges))
		add(http.MethodPost, "matches", "count what a purge would match", withMessage(func(r *http.Request, m invalidator.Message) (Matches, error) {
			return s.Matches(r.Context(), m)
		}))
		add(http.MethodPost, "purge", "purge from the monitor", withMessage(func(r *http.Request, m invalidator.Message) (purgeAnswer, error) {
			result, err := s.Purge(r.Context(), m, sender(r))
			return purgeAnswer{result.Entries, result.Nodes}, err
		}))
	}
	if s, ok := source.(Configured); ok {
		views = append(views, "configuration")
		add(http.MethodGet, "configuration", "the configuration in force, without secrets", reply(s.Configuration))
	}
	return routes
}

func reply[T any](read func() T) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, read()) }
}

func searching(browser Browser) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		q, err := parseQuery(r.URL.RawQuery)
		if err != nil {
			writeError(w, http.StatusBadRequest, err.Error())
			return
		}
		page, err := browser.Entries(r.Context(), q)
		answer(w, page, err)
	}
}

func parseQuery(raw string) (Query, error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return Query{}, err
	}
	q := Query{Limit: defaultPageSize}
	for name := range values {
		value := values.Get(name)
		switch name {
		case "url":
			q.URL = value
		case "id":
			q.ID = value
		case "after":
			q.After = value
		case "limit":
			if q.Limit, err = strconv.Atoi(value); err != nil || q.Limit < 1 || q.Limit > maxPageSize {
				return Query{}, fmt.Errorf("limit is %q: want a number from 1 to %d", value, maxPageSize)
			}
		default:
			return Query{}, fmt.Errorf("unknown parameter %q: want url, id, after or limit", name)
		}
	}
	if q.URL != "" && q.ID != "" {
		return Query{}, errors.New("search by url or by id, not by both")
	}
	return q, nil
}

// withMessage serves a POST of an invalidation message.
func withMessage[T any](act func(*http.Request, invalidator.Message) (T, error)) http.HandlerFunc {
	var crossOrigin http.CrossOriginProtection
	return func(w http.ResponseWriter, r *http.Request) {
		if crossOrigin.Check(r) != nil {
			writeError(w, http.StatusForbidden, "cross-site requests are refused")
			return
		}
		m, err := readMessage(http.MaxBytesReader(w, r.Body, maxPurgeBytes))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			writeError(w, http.StatusRequestEntityTooLarge, "the message is larger than the limit of 1 MiB")
			return
		}
		if err != nil {
			writeError(w, http.StatusBadRequest, inFormsWords(err))
			return
		}
		result, err := act(r, m)
		answer(w, result, err)
	}
}

func readMessage(body io.Reader) (m invalidator.Message, err error) {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&m); err != nil {
		return m, fmt.Errorf("reading the message: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return m, errors.New("reading the message: there is more after its end")
	}
	addSchemes(m.URLs)
	addSchemes(m.Prefixes)
	return m, m.Validate()
}

func sender(r *http.Request) string {
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		return host
	}
	return r.RemoteAddr
}
