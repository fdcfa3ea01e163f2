package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"

	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/surrogate"
)

// Push renders pages or fragments and stores them at every edge in [Options.Edges], so that even
// the first visitor gets a hit. A page's includes are not followed: give a request for each.
//
// site is the handler that [Cache.Handler] returned, with any middleware that requests pass on
// their way to it. Each request is a GET with the absolute URL that visitors use, and with the
// cookies and headers of the version that you want. The handler sees none of the values of ctx,
// since a page made for the caller's user could end up shared.
//
// If the handler panics or answers with a status of 400 or more, that page is not pushed. One
// failure does not stop the other requests or edges, and the error joins them all. If a page is
// purged while it is being pushed, the edge refuses it, and the error matches
// [invalidator.ErrLostRace]. Push it again.
func (c *Cache) Push(ctx context.Context, site http.Handler, requests ...*http.Request) error {
	var errs []error
	for _, r := range requests {
		if err := ctx.Err(); err != nil {
			return errors.Join(append(errs, err)...)
		}
		if err := c.pushOne(ctx, site, r); err != nil {
			errs = append(errs, fmt.Errorf("pushing %s: %w", r.URL.Path, err))
		}
	}
	return errors.Join(errs...)
}

func (c *Cache) pushOne(ctx context.Context, site http.Handler, r *http.Request) error {
	asked, err := asFromEdge(r)
	if err != nil {
		return err
	}
	// The fences come first, so that they cover all that the handler reads.
	edges := c.opts.Edges
	fences := make([]invalidator.Fence, len(edges))
	unfenced := sideBySide(len(edges), func(i int) (err error) {
		fences[i], err = edges[i].Fence(ctx)
		return err
	})
	if cmp.Or(fences...) == "" {
		return unfenced
	}
	response, err := renderForPush(ctx, site, asked)
	if err != nil {
		return errors.Join(unfenced, err)
	}
	return errors.Join(unfenced, sideBySide(len(edges), func(i int) error {
		if fences[i] == "" {
			return nil
		}
		err := edges[i].Push(ctx, fences[i], response)
		if refusal, ok := errors.AsType[*invalidator.NotStoredError](err); ok && refusal.Reason == purgeapi.Superseded {
			return nil // the edge has something newer still
		}
		return err
	}))
}

func sideBySide(n int, do func(i int) error) error {
	errs := make([]error, n)
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { errs[i] = do(i) })
	}
	group.Wait()
	return errors.Join(errs...)
}

// asFromEdge returns the request that an edge would send to fill its cache for r.
func asFromEdge(r *http.Request) (*http.Request, error) {
	scheme, host := r.URL.Scheme, cmp.Or(r.Host, r.URL.Host)
	port, known := map[string]string{"http": "80", "https": "443"}[scheme]
	switch {
	case r.Method != "" && r.Method != http.MethodGet:
		return nil, fmt.Errorf("only a GET can be pushed, not a %s", r.Method)
	case !known || host == "":
		return nil, errors.New("the URL needs the scheme and host that visitors use")
	}
	target, err := url.ParseRequestURI(r.URL.RequestURI())
	if err != nil {
		return nil, err
	}
	header := http.Header{}
	for name, values := range r.Header {
		for _, value := range values {
			header.Add(name, value)
		}
	}
	// The edge needs the whole body, and makes the encodings itself.
	header = without(header, isCondition)
	header.Del("Accept-Encoding")
	header.Set(surrogate.CapabilityHeader, surrogate.Capabilities{surrogate.EdgeCapability()}.String())
	header.Set("X-Forwarded-Proto", scheme)
	header.Set("X-Forwarded-Host", host)
	header.Set("X-Forwarded-Port", cmp.Or((&url.URL{Host: host}).Port(), port))
	return &http.Request{
		Method: http.MethodGet, URL: target, RequestURI: r.URL.RequestURI(), Host: host, Header: header, Body: http.NoBody,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: r.RemoteAddr,
	}, nil
}

// pushingKey marks the context of a request that Push makes in an edge's name.
type pushingKey struct{}

func renderForPush(ctx context.Context, site http.Handler, r *http.Request) (_ invalidator.Response, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the handler panicked: %v", cause)
		}
	}()
	bare, cancel := context.WithCancel(context.WithValue(context.Background(), pushingKey{}, true))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()

	w := &pushWriter{header: http.Header{}}
	w.URL, w.RequestHeader = r.Header.Get("X-Forwarded-Proto")+"://"+r.Host+r.RequestURI, r.Header
	r = r.Clone(bare)                                               //nolint:contextcheck // it ends with ctx, and must not have its values
	r.Header.Set(surrogate.ReportHeader, surrogate.ReportOfRefresh) // nobody is reading it yet
	site.ServeHTTP(w, r)
	w.WriteHeader(http.StatusOK)
	// A handler that was interrupted may have stopped halfway without saying so.
	if err := cmp.Or(ctx.Err(), w.err); err != nil {
		return invalidator.Response{}, err
	}
	if w.Status >= http.StatusBadRequest {
		return invalidator.Response{}, fmt.Errorf("the handler answered %d", w.Status)
	}
	if _, stated := w.Response.Header["Content-Type"]; !stated && len(w.Body) > 0 && w.Response.Header.Get("Content-Encoding") == "" {
		w.Response.Header.Set("Content-Type", http.DetectContentType(w.Body)) // as net/http would
	}
	return w.Response, nil
}

// maxPushBytes is the largest object that an edge stores by default.
const maxPushBytes = 64 << 20

// pushWriter collects a response as a server would have sent it.
type pushWriter struct {
	invalidator.Response
	header http.Header
	err    error
}

func (w *pushWriter) Header() http.Header { return w.header }

func (w *pushWriter) WriteHeader(status int) {
	if w.Status == 0 && status >= http.StatusOK {
		w.Status, w.Response.Header = status, w.header.Clone()
	}
}

func (w *pushWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(w.Body)+len(p) > maxPushBytes {
		w.err = fmt.Errorf("the body is past %d MiB", maxPushBytes>>20)
		return 0, w.err
	}
	w.Body = append(w.Body, p...)
	return len(p), nil
}

func (w *pushWriter) Flush() { w.WriteHeader(http.StatusOK) }
