package build

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/textfile"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/upstream/http1"
	"github.com/esi-edge/edge/internal/upstream/nethttp"
)

// DefaultConnectTimeout applies to an origin without connect_timeout.
const DefaultConnectTimeout = 5 * time.Second

// DefaultResolveInterval applies to an origin without resolve_interval.
const DefaultResolveInterval = 10 * time.Second

// PoolSpec holds the settings and certificates from which an origin's pool is made.
type PoolSpec struct {
	urls, backups   []config.OriginURL
	options         upstream.Options
	connectTimeout  time.Duration
	maxHeadBytes    int64
	serverName      string
	resolver        string
	resolveInterval time.Duration
	authorities     []byte // in PEM; nil for the system's own
}

// ReadPool reads the files that an origin names. It opens no connection, and looks up no name.
func ReadPool(o *config.Origin, maxHeadBytes config.Size) (*PoolSpec, error) {
	s := &PoolSpec{
		urls: o.URL, backups: o.Backup, options: upstream.Options{MaxConnections: int(o.MaxConnections), MaxQueue: int(o.MaxQueue)},
		connectTimeout: time.Duration(o.ConnectTimeout), maxHeadBytes: int64(maxHeadBytes), serverName: o.ServerName,
		resolver: string(o.Resolver), resolveInterval: cmp.Or(time.Duration(o.ResolveInterval), DefaultResolveInterval),
	}
	if h := o.Health; h != nil {
		s.options.Health = upstream.HealthCheck{
			Path: h.Path, Host: h.Host, Interval: time.Duration(h.Interval), Timeout: time.Duration(h.Timeout),
		}
	}
	if o.CA == "" {
		return s, nil
	}
	pem, err := textfile.Read(string(o.CA))
	if err != nil {
		return nil, fmt.Errorf("ca: %w", err)
	}
	if ok := x509.NewCertPool().AppendCertsFromPEM(pem); !ok {
		return nil, fmt.Errorf("ca: %s holds no PEM certificate", o.CA)
	}
	s.authorities = pem
	return s, nil
}

// PoolID is equal for specs that make the same pool.
type PoolID [sha256.Size]byte

// ID lets a reload find the pools that it can keep.
func (s *PoolSpec) ID() PoolID { return sha256.Sum256(fmt.Appendf(nil, "%#v", *s)) }

// Open gives each server its transport, and starts the pool. It must be closed. Until its own lookups
// succeed, it uses the addresses that earlier pools have for its names.
func (s *PoolSpec) Open(logger *slog.Logger, earlier ...*upstream.Pool) (*upstream.Pool, error) {
	secure := &tls.Config{ServerName: s.serverName}
	if s.authorities != nil {
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AppendCertsFromPEM(s.authorities)
	}
	timeout := cmp.Or(s.connectTimeout, DefaultConnectTimeout)
	var servers []upstream.Server
	for i, url := range asStrings(slices.Concat(s.urls, s.backups)) {
		at, err := config.ParseOrigin(url)
		if err != nil {
			return nil, err
		}
		endpoint := upstream.Endpoint{
			Scheme: at.Scheme, Host: at.Host, Dial: upstream.Dialer(at.Socket, timeout), TLS: secure, HandshakeTimeout: timeout,
			MaxHeadBytes: s.maxHeadBytes, MaxIdle: cmp.Or(s.options.MaxConnections, upstream.DefaultMaxConnections),
		}
		server := upstream.Server{Name: url, Rank: max(0, i+1-len(s.urls))}
		if _, err := netip.ParseAddr(endpoint.Hostname()); err == nil || at.Socket != "" {
			server.Transport = newTransport(endpoint)
		} else {
			server.Host = s.host(endpoint, timeout)
		}
		servers = append(servers, server)
	}
	options := s.options
	options.Logger = logger
	return upstream.New(servers, options, earlier...)
}

// host changes only where a connection goes, so TLS and the default Host keep the endpoint's name.
func (s *PoolSpec) host(named upstream.Endpoint, timeout time.Duration) *upstream.Host {
	return &upstream.Host{
		Name: named.Hostname(), Resolver: s.resolver, Interval: s.resolveInterval, Patience: timeout,
		Transport: func(address netip.Addr) upstream.Transport {
			endpoint := named
			endpoint.Dial = upstream.DialerAt(address, timeout)
			return newTransport(endpoint)
		},
	}
}

func newTransport(e upstream.Endpoint) upstream.Transport {
	if e.Scheme == "http" {
		return http1.New(e)
	}
	return nethttp.New(e)
}
