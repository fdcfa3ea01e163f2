package server

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/readings"
	"github.com/esi-edge/edge/internal/textfile"
	"github.com/esi-edge/edge/internal/upstream"
)

// pools is the origins of one configuration. One whose settings a reload leaves alone is
// taken over, with its connections, its health and its count towards the cap.
type pools struct {
	previous     *pools
	logger       *slog.Logger
	maxHeadBytes int64
	bySettings   map[string]*upstream.Pool
}

func (p *pools) openAll(origins []*config.Origin) ([]*upstream.Pool, error) {
	all := make([]*upstream.Pool, len(origins))
	for i, o := range origins {
		var err error
		if all[i], err = p.open(o); err != nil {
			return nil, o.Fault(err)
		}
	}
	return all, nil
}

func (p *pools) open(o *config.Origin) (*upstream.Pool, error) {
	opts := upstream.Options{
		URLs: o.URLs(), MaxConnections: int(o.MaxConnections), MaxQueue: int(o.MaxQueue),
		ConnectTimeout: time.Duration(o.ConnectTimeout), MaxHeadBytes: p.maxHeadBytes,
	}
	if h := o.Health; h != nil {
		opts.Health = upstream.HealthCheck{Path: h.Path, Host: h.Host, Interval: time.Duration(h.Interval), Timeout: time.Duration(h.Timeout)}
	}
	roots, pem, err := loadRoots(o)
	if err != nil {
		return nil, err
	}
	settings := fmt.Sprintf("%#v %q %x", opts, o.ServerName, sha256.Sum256(pem))
	pool := p.bySettings[settings]
	if pool == nil {
		pool = p.previous.bySettings[settings]
	}
	if pool == nil {
		opts.TLS, opts.Logger = &tls.Config{RootCAs: roots, ServerName: o.ServerName}, p.logger
		if pool, err = upstream.New(opts); err != nil {
			return nil, err
		}
	}
	if p.bySettings == nil {
		p.bySettings = map[string]*upstream.Pool{}
	}
	p.bySettings[settings] = pool
	return pool, nil
}

// closeUnless closes the pools that are not also in kept.
func (p *pools) closeUnless(kept *pools) {
	for settings, pool := range p.bySettings {
		if kept == nil || kept.bySettings[settings] != pool {
			pool.Close()
		}
	}
}

// states has each server once, in order. One that any of its pools finds down is down.
func (p *pools) states() (states []upstream.State) {
	for _, pool := range p.bySettings {
		states = append(states, pool.States()...)
	}
	slices.SortFunc(states, func(a, b upstream.State) int {
		return cmp.Or(cmp.Compare(a.Address, b.Address), cmp.Compare(b.Fault, a.Fault))
	})
	return slices.CompactFunc(states, func(a, b upstream.State) bool { return a.Address == b.Address })
}

func (s *Server) registerOriginMetrics() {
	count := func(down bool) func() int64 {
		return func() int64 {
			return int64(len(slices.DeleteFunc(s.gates.Load().pools.states(), func(state upstream.State) bool { return (state.Fault != "") != down })))
		}
	}
	read := readings.In(s.registry)
	read.Gauge("edge_origins_up", "Origin servers that have given no cause for doubt.", count(false))
	read.Gauge("edge_origins_down", "Origin servers that fail their checks, or have not answered since they failed.", count(true))
}

func checkOrigins(origins []*config.Origin) error {
	for _, o := range origins {
		if _, _, err := loadRoots(o); err != nil {
			return o.Fault(err)
		}
	}
	return nil
}

// loadRoots returns nil for the system's own.
func loadRoots(o *config.Origin) (roots *x509.CertPool, pem []byte, err error) {
	if o.CA == "" {
		return nil, nil, nil
	}
	if pem, err = textfile.Read(string(o.CA)); err != nil {
		return nil, nil, fmt.Errorf("ca: %w", err)
	}
	if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM(pem) {
		return nil, nil, fmt.Errorf("ca: %s holds no PEM certificate", o.CA)
	}
	return roots, pem, nil
}
