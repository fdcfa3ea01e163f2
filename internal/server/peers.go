package server

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/feature/peer"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/listener"
	"github.com/esi-edge/edge/internal/listener/http1"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/invalidator"
)

// attachPeers follows the joining of the cluster, whose log the peers need.
func (s *Server) attachPeers(c *config.Config) {
	if s.sockets.peer == nil {
		return
	}
	s.peers = peer.Attach(s.engine, peer.Options{
		Address: s.PeerAddr(), Patience: time.Duration(c.ClusterPeerTimeout), Log: s.purges.Log(), Proxy: s.proxy, Pushes: s.pushes,
		PushBytes: func() int64 { return int64(s.current.Load().config.Limits.GatewayRequest) },
	})
}

// PeerAddr returns where the other nodes reach this one, or "".
func (s *Server) PeerAddr() string {
	if s.sockets.peer == nil {
		return ""
	}
	host, _, _ := net.SplitHostPort(string(s.started.ClusterPeer))
	return net.JoinHostPort(host, portOf(s.sockets.peer))
}

// servePeers has the other nodes count against the limit on visitors' connections, which is one on descriptors.
func (s *Server) servePeers(opts listener.Options) {
	opts.MaxHeadBytes, opts.IdleTimeout, opts.SendsProxyHeader = peer.MaxHeadBytes, peer.IdleTimeout, nil
	s.peerListener = listener.Start([]listener.Listener{
		{Socket: s.sockets.peer, TLS: s.peers.TLS(), Protocols: []listener.Protocol{http1.New(s.peers, opts)}},
	}, opts)
}

// stopPeers lets the fetches for other nodes finish.
func (s *Server) stopPeers(ctx context.Context) error {
	if s.peerListener == nil {
		return nil
	}
	return s.peerListener.Shutdown(ctx)
}

// likenessOf adds the origins' URLs to the routes. One node keeps its cache when those change, but a
// node that is being tried out with another application must not fill the others with its pages.
func likenessOf(routes *route.Table, origins []*config.Origin) string {
	text := []byte(routes.Outline())
	for _, o := range origins {
		text = fmt.Appendf(text, "%q", slices.Sorted(slices.Values(o.URL)))
	}
	sum := sha256.Sum256(text)
	return string(sum[:8])
}

// Pushes returns what takes an origin's pushes.
func (s *Server) Pushes() invalidator.PushTarget {
	if s.peers != nil {
		return s.peers
	}
	return s.pushes
}

// countPeers counts the other nodes in a state.
func (s *Server) countPeers(state peer.State) (count int64) {
	seen := map[string]bool{s.PeerAddr(): true}
	for _, status := range s.peers.Statuses() {
		if status.State == state && !seen[status.Address] {
			seen[status.Address] = true
			count++
		}
	}
	return count
}

// clusterAsShown is the cluster for the monitor.
func (s *Server) clusterAsShown(status fleet.Status) *monitor.Cluster {
	shown := monitor.ClusterOf(status)
	if s.peers == nil {
		return shown
	}
	peers := s.peers.Statuses()
	for i, m := range status.Members {
		if p, ok := peers[m.ID]; ok {
			shown.Members[i].Peer = &monitor.Peer{Address: p.Address, State: string(p.State), Problem: p.Problem, Share: p.Share, Asked: p.Asked, Hits: p.Hits}
		}
	}
	shown.Peering = s.metrics.Peering()
	return shown
}
