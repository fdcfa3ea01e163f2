package server

import (
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/invalidator"
)

// settings is all that is built from one configuration. A reload replaces it as a whole.
type settings struct {
	proxy.Settings
	config *config.Config
	pools  *pools

	loadBalancers forwarded.Networks // those that send a PROXY header
	mayRedirect   bool

	gateway    http.Handler // for the purges of both listeners
	purgeGuard *admin.VisitorGuard
	admin      http.Handler
}

// newSettings leaves out the routes, the rules, the origins, the names in purge_from and the handlers.
func (s *Server) newSettings(c *config.Config) *settings {
	purgers, _ := c.PurgeFrom.Split()
	return &settings{config: c, loadBalancers: []netip.Prefix(c.ProxyProtocol), mayRedirect: c.RedirectsToHTTPS(), Settings: proxy.Settings{
		Settings:       engine.Settings{ObjectBytes: int64(c.Limits.Object), SpoolBytes: int64(c.Limits.Spool), TemplateBytes: int64(c.Limits.Template)},
		TrustedProxies: []netip.Prefix(c.TrustedProxies),
		PurgeFrom:      forwarded.Clients{Networks: purgers},
		IncludeTimeout: time.Duration(c.IncludeTimeout),
		Purge:          s.answerRulePurge,
		Intercept:      s.intercept,
		HoldsToken:     admin.NewToken(c.AdminToken).Authorizes,
		Page: esi.Limits{
			Depth: int(c.Limits.IncludeDepth), Includes: int(c.Limits.Includes),
			Fetches: int(c.Limits.PageFetches), Bytes: int(c.Limits.Page),
		},
	}}
}

// addGateway needs the cache to have started.
func (s *Server) addGateway(to *settings) {
	c, maxBytes := to.config, int64(to.config.Limits.GatewayRequest)
	gateway := &invalidator.Gateway{Target: recordedPurges{s.purges, &s.purgeLog}, MaxBytes: maxBytes, AnyHost: c.PurgesAnyHost(), Logger: s.logger}
	to.gateway = withoutHeaders(c.PurgeIgnoreHeaders, gateway)
	to.purgeGuard = admin.NewVisitorGuard(admin.NewToken(c.AdminToken), s.logger)
}

// addHandlers adds the gateway, and the admin listener's routes.
func (s *Server) addHandlers(to *settings) {
	s.addGateway(to)
	c, maxBytes := to.config, int64(to.config.Limits.GatewayRequest)
	to.admin = admin.NewHandler(admin.Options{
		Token:   c.AdminToken,
		Gateway: to.gateway,
		Monitor: monitor.New(watched{s.inspector, s, c}),
		Push:    &invalidator.PushGateway{Target: s.Pushes(), MaxBytes: maxBytes, Logger: s.logger},
		Explain: s.newExplainer(c),
		Metrics: s.metrics,
		Logger:  s.logger,
		Ready: func() error {
			if s.stopping.Load() && s.successor.Load() == nil {
				return errors.New("shutting down")
			}
			return nil
		},
		Leased: s.leaseFault,
	})
}
