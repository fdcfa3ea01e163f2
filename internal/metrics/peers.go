package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/monitor"
)

// peerCounters has a counter for each result, of the requests to other nodes and of those from them.
type peerCounters struct {
	asked, answered map[event.PeerResult]prometheus.Counter
}

func (m *Metrics) countPeers(events *event.Stream, count func(state string) int64) {
	byResult := func(topic *event.Topic[event.PeerResult], all *prometheus.CounterVec, results ...event.PeerResult) map[event.PeerResult]prometheus.Counter {
		counters := map[event.PeerResult]prometheus.Counter{}
		for _, result := range results {
			counters[result] = all.WithLabelValues(string(result))
		}
		topic.Subscribe(func(result event.PeerResult) { counters[result].Inc() })
		return counters
	}
	m.peers.asked = byResult(&events.AskedPeer, m.counters("edge_peer_requests_total", "Misses for which this node asked the URL's owner.", "result"),
		event.PeerHit, event.PeerMiss, event.PeerDeclined, event.PeerFailed)
	m.peers.answered = byResult(&events.AnsweredPeer, m.counters("edge_peer_answers_total", "Requests from other nodes that this one answered as the owner.", "result"),
		event.PeerHit, event.PeerMiss, event.PeerDeclined)
	for _, state := range []string{"up", "down", "unlike"} {
		m.factory.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "edge_peers", Help: "Other nodes with a cluster_peer address: those that are asked, avoided, or configured otherwise.",
			ConstLabels: prometheus.Labels{"state": state},
		}, func() float64 { return float64(count(state)) })
	}
}

// Peering returns the counts for the monitor.
func (m *Metrics) Peering() *monitor.Peering {
	p := &monitor.Peering{Hits: countOf(m.peers.asked[event.PeerHit]), Failed: countOf(m.peers.asked[event.PeerFailed])}
	for _, counter := range m.peers.asked {
		p.Asked += countOf(counter)
	}
	for _, counter := range m.peers.answered {
		p.Answered += countOf(counter)
	}
	return p
}
