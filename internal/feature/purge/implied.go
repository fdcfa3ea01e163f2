package purge

import (
	"context"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/surrogate"
)

// These are the purges that nobody sends, because HTTP implies them.

// afterWrites purges before the response to an unsafe request goes out.
func (s *Service) afterWrites(next engine.Fetcher) engine.Fetcher {
	return func(ctx context.Context, f *engine.Fetch) (*upstream.Response, error) {
		resp, err := next(ctx, f)
		if err == nil && !httpcache.IsSafe(f.Request.Method) {
			s.purgeWritten(f.Request, resp)
		}
		return resp, err
	}
}

// purgeWritten drops what a request may have changed (RFC 9111, 4.4), and the groups that its
// response names (RFC 9875).
func (s *Service) purgeWritten(r *engine.Request, resp *upstream.Response) {
	w := written{Entry: fleet.Entry{EdgesOnly: true, AfterWrite: true}}
	site, logger := siteURL(r), s.engine.Logger
	if resp.Status < 400 && strings.HasPrefix(r.Target, "/") && !r.Route.IgnoresWrites {
		setCookies := slices.Collect(resp.Header.Values("Set-Cookie"))
		targets := s.spellingsAfterWrite(r.Host, r.AskedTarget())
		if !slices.Contains(targets, r.Target) {
			targets = append(targets, r.Target)
		}
		for _, field := range []string{"Location", "Content-Location"} {
			reference, ok := resp.Header.Lookup(field)
			if !ok {
				continue
			}
			url, err := httpmsg.Resolve(new(httpmsg.Arena), r.Target, strings.Clone(reference))
			if err == nil && (url.Host == "" || httpmsg.SameHost(url.Host, r.Host)) {
				targets = append(targets, s.spellingsAfterWrite(r.Host, url.Target)...)
			}
		}
		for _, target := range targets {
			w.add(s.engine, r, target, setCookies)
		}
	}
	groups, err := surrogate.ParseGroups(slices.Collect(resp.Header.Values(surrogate.GroupInvalidationHeader)))
	if err != nil {
		logger.Warn("no group was purged: "+surrogate.GroupInvalidationHeader+" is malformed", "url", r.URL(), "error", err)
	} else if len(groups) > 0 {
		w.Message.Patterns = []invalidator.Pattern{{Prefix: site + "/", IDs: groups}}
	}
	if len(w.Message.URLs)+len(w.Message.Patterns) == 0 {
		return
	}
	// The write has happened, so its purge goes on if the visitor has left.
	if _, err := s.invalidate(s.engine.Background, w.Entry, w.keys); err != nil {
		m := &w.Message
		what := purgeapi.Summarize(m.All, m.IDs, m.URLs, m.Prefixes, m.Patterns).String()
		logger.Warn("the purge after a write may not have finished", "what", what, "url", r.URL(), "error", err)
	}
}

// spreadRefresh keeps the other nodes, or a sibling, from serving the copy that a forced refresh replaces here.
func (s *Service) spreadRefresh(ctx context.Context, r *engine.Request) {
	if s.log == nil && s.sibling.Load() == nil {
		return
	}
	m := invalidator.Message{URLs: []string{siteURL(r) + r.Target}}
	if _, err := s.invalidate(ctx, fleet.Entry{Message: m, EdgesOnly: true}, nil); err != nil {
		s.engine.Logger.Warn("a forced refresh may not have reached the other nodes", "url", r.URL(), "error", err)
	}
}

// siteURL is what goes before a target to purge it on the request's host.
func siteURL(r *engine.Request) string {
	if r.Host == "" {
		return ""
	}
	return "http://" + r.Host
}
