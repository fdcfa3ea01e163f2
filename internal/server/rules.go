package server

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/invalidator"
)

// respell implements [purge.Respeller].
func (s *Server) respell(url httpmsg.URL, isPrefix bool) []string {
	current := s.current.Load()
	switch {
	case !current.Rules.Rewrites():
		return nil
	case url.Host == "":
		return current.Rules.Spellings(url.Target, isPrefix)
	}
	site := current.Routes.Site(new(httpmsg.Arena), url.Host)
	if site == nil {
		return nil
	}
	return current.Rules.Site(site.Index).Spellings(url.Host, url.Target, isPrefix)
}

// answerRulePurge gives the gateway the JSON that a request of a site's own dialect stands for. So it is
// guarded, checked, logged and answered as any other purge.
func (s *Server) answerRulePurge(ctx context.Context, in *httpmsg.Request, from forwarded.Visitor, p *rules.Purge, out httpmsg.Responder) {
	site := "http://" + from.Host
	if s.current.Load().config.PurgesAnyHost() || from.Host == "" {
		site = ""
	}
	m := invalidator.Message{IDs: p.IDs, URLs: onSite(site, p.URLs), Prefixes: onSite(site, p.Prefixes), Soft: p.Soft}
	if p.Pattern != "" {
		m.Patterns = []invalidator.Pattern{{Prefix: site + "/", URL: p.Pattern}}
	}
	body, _ := json.Marshal(m) // it has only strings
	translated := &httpmsg.Request{Method: http.MethodPost, Target: purgeapi.Path, Body: strings.NewReader(string(body)), BodyLength: int64(len(body))}
	for i := range in.Header {
		if f := &in.Header[i]; f.IsAny("Authorization", "Origin", "Sec-Fetch-Site", "User-Agent") {
			translated.Header = append(translated.Header, *f)
		}
	}
	translated.Header = append(translated.Header, httpmsg.Field{Name: "Content-Type", Value: "application/json"})
	s.answerPurge(ctx, translated, from, out)
}

func onSite(site string, urls []string) (all []string) {
	for _, url := range urls {
		if strings.HasPrefix(url, "/") {
			url = site + url
		}
		all = append(all, url)
	}
	return all
}
