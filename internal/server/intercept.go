package server

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/invalidator"
)

// challengePath is where an authority looks for the proof of a name (RFC 8555, 8.3).
const challengePath = "/.well-known/acme-challenge/"

// intercept answers the requests that are for the edge itself.
func (s *Server) intercept(ctx context.Context, in *httpmsg.Request, from forwarded.Visitor, out httpmsg.Responder) event.OwnAnswer {
	switch {
	case invalidator.IsPurge(in.Method, in.Target):
		if from.Client == listener.Anonymous() {
			from.Client = netip.Addr{} // it stands for anyone, so it must be neither listed nor suggested for the list
		}
		s.answerPurge(ctx, in, from, out)
		return event.PurgeAnswer
	case strings.HasPrefix(in.Target, challengePath):
		// Any other token may be the origin's own, which a redirect could spoil.
		if answered := s.answerChallenge(ctx, in, out); answered {
			return event.ChallengeAnswer
		}
	case s.current.Load().redirectsToHTTPS(in, &from):
		s.redirectToHTTPS(in.Target, from.Host, out)
		return event.RedirectAnswer
	}
	return event.NoOwnAnswer
}

func (s *settings) redirectsToHTTPS(in *httpmsg.Request, from *forwarded.Visitor) bool {
	if !s.mayRedirect || from.IsSecure() || !strings.HasPrefix(in.Target, "/") || from.Host == "" || !httpmsg.ValidHost(from.Host) {
		return false
	}
	site := s.Routes.Site(new(httpmsg.Arena), from.Host)
	return site != nil && site.HTTPSRedirect
}

// redirectToHTTPS names the TLS port only to a visitor who has named the plain one. Any other has
// come through port 80 or a mapping of ports, and so is best served by 443.
func (s *Server) redirectToHTTPS(target, host string, out httpmsg.Responder) {
	_, port := httpmsg.SplitHost(host)
	host = strings.TrimSuffix(strings.TrimSuffix(host, ":"+port), ":")
	if plain, secure := s.sockets.plain, s.sockets.secure; plain != nil && secure != nil && port == portOf(plain) && portOf(secure) != "443" {
		host += ":" + portOf(secure)
	}
	header := httpmsg.Header{
		{Name: "Location", Value: "https://" + host + target},
		{Name: "Date", Value: time.Now().UTC().Format(http.TimeFormat)},
	}
	out.Send(http.StatusPermanentRedirect, header.AppendLines(nil), 0, nil)
}

func portOf(l *net.TCPListener) string { return strconv.Itoa(l.Addr().(*net.TCPAddr).Port) }
