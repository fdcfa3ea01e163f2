// Package esihttp assembles ESI pages inside a net/http server, so that an application
// can be developed and tested without the proxy. It caches nothing.
package esihttp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

const includeTimeout = 10 * time.Second

// Middleware announces the edge's capabilities to next, and assembles each response whose
// Surrogate-Control asks for ESI. Its includes are calls of next, in parallel; those of
// other hosts fail. A page that cannot be assembled is a 502, and the cause goes to the
// default slog logger. Other responses pass through as they are written.
//
// Since any response may be a template, next gets no Accept-Encoding, and for a GET or
// HEAD no conditions and no Range. Put compression outside this middleware.
func Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		inner := r.Clone(r.Context())
		inner.Header.Set(surrogate.CapabilityHeader, surrogate.Capabilities{surrogate.EdgeCapability()}.String())
		inner.Header.Del("Accept-Encoding")
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			inner.Method = http.MethodGet
			maps.DeleteFunc(inner.Header, func(name string, _ []string) bool { return httpcache.IsConditionOrRange(name) })
		}
		// The handler may change its request, and includes start from the visitor's.
		p := &page{next: next, request: inner.Clone(r.Context()), method: r.Method}
		out := &interceptor{ResponseWriter: w}
		next.ServeHTTP(out, inner)
		out.decide(http.StatusOK)
		if out.template != nil {
			p.assemble(w, out.template)
		}
	})
}

type page struct {
	next    http.Handler
	request *http.Request
	method  string
	// ownCookies are the names that the page itself sets.
	ownCookies map[string]bool

	mu         sync.Mutex
	setCookies []string
}

func (p *page) assemble(w http.ResponseWriter, template *recorder) {
	r, header := p.request, w.Header()
	request := esi.Request{Method: p.method, URL: new(*r.URL), Header: r.Header.Clone(), Swallowed: func(err error) {
		slog.Warn("an include failed, and the page is served without it", "path", r.URL.Path, "error", err)
	}}
	request.RemoteAddr, _, _ = net.SplitHostPort(r.RemoteAddr)
	request.URL.Scheme, request.URL.Host = "http", r.Host
	if r.TLS != nil {
		request.URL.Scheme = "https"
	}
	p.prepareIncludes(header.Values("Set-Cookie"))

	var body bytes.Buffer
	fragment, err := template.fragment()
	if err == nil {
		err = fragment.Template.Execute(r.Context(), &body, request, p.fetch)
	}
	if err != nil {
		slog.Error("the page cannot be assembled", "path", r.URL.Path, "error", err)
		clear(header)
		header.Set("Cache-Control", "no-store")
		http.Error(w, "502 Bad Gateway: the page cannot be assembled; the log says why", http.StatusBadGateway)
		return
	}
	for _, name := range []string{surrogate.ControlHeader, "ETag", "Last-Modified", "Expires", "CDN-Cache-Control", "Accept-Ranges"} {
		header.Del(name)
	}
	header.Set("Cache-Control", "private, no-store")
	header.Set("Content-Length", strconv.Itoa(body.Len()))
	p.mu.Lock()
	header["Set-Cookie"] = append(header["Set-Cookie"], p.setCookies...)
	p.mu.Unlock()
	w.WriteHeader(template.status)
	_, _ = body.WriteTo(w) // the visitor has left
}

// prepareIncludes makes the header that includes get, with the cookies that the page has just set.
func (p *page) prepareIncludes(setCookies []string) {
	p.ownCookies = map[string]bool{}
	for _, line := range setCookies {
		p.ownCookies[httpmsg.CookieName(line)] = true
	}
	header := httpcache.ForInclude(httpmsg.FromHTTP(p.request.Header)).WithCookiesSet(setCookies, time.Now())
	p.request.Header = http.Header{}
	header.AddTo(p.request.Header)
}

func (p *page) fetch(ctx context.Context, u *url.URL) (esi.Fragment, error) {
	if !httpmsg.SameHost(u.Host, p.request.Host) {
		return esi.Fragment{}, errors.New("its host is not the page's")
	}
	ctx, cancel := context.WithTimeout(ctx, includeTimeout)
	defer cancel()
	r := p.request.Clone(ctx)
	r.Method, r.Body, r.ContentLength, r.TransferEncoding = http.MethodGet, http.NoBody, 0, nil
	r.URL, r.RequestURI = &url.URL{Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery}, u.RequestURI()
	r.Form, r.PostForm, r.MultipartForm = nil, nil, nil

	answer, err := record(ctx, p.next, r)
	if err != nil {
		return esi.Fragment{}, err
	}
	if status := cmp.Or(answer.status, http.StatusOK); status/100 != 2 || status == http.StatusPartialContent {
		return esi.Fragment{}, fmt.Errorf("the handler answered %d", status)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, line := range answer.header.Values("Set-Cookie") {
		if !p.ownCookies[httpmsg.CookieName(line)] {
			p.setCookies = append(p.setCookies, line)
		}
	}
	return answer.fragment()
}
