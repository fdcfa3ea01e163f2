package cluster

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/fleet"

	"github.com/esi-edge/edge/internal/testing/pace"
)

type peer struct {
	cache
	received chan string
}

func (p *peer) Receive(from fleet.NodeID, data []byte) {
	p.received <- fmt.Sprintf("%d: %s", from, data)
}
func (p *peer) Answer(question []byte) []byte { return bytes.Repeat(question, 3) }

func TestPeersBroadcastAndAsk(t *testing.T) {
	t.Parallel()
	broker, opts := startCluster(t, "max_payload: 4096")
	edge := join(t, opts, fleet.Edge, nil)
	a, b := &peer{received: make(chan string, 9)}, &peer{received: make(chan string, 9)}
	node, logA := start(t, opts, fleet.Application, a)
	_, logB := start(t, opts, fleet.Application, b)
	pace.Eventually(t, "leases", func() bool { return logA.MayServe() && logB.MayServe() })

	logA.Broadcast(make([]byte, 5000))
	logA.Broadcast([]byte("one"))
	expect(t, "what b received", <-b.received, fmt.Sprintf("%d: one", logA.ID()))
	logB.Broadcast([]byte("two"))
	expect(t, "what a received first", <-a.received, fmt.Sprintf("%d: two", logB.ID()))

	answer, err := logA.Ask(t.Context(), logB.ID(), []byte("ha"))
	must(t, err)
	expect(t, "the answer", string(answer), "hahaha")
	if _, err := logA.Ask(t.Context(), logB.ID(), make([]byte, 2000)); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("asking for too much: %v", err)
	}
	if _, err := logA.Ask(t.Context(), edge.ID(), nil); err == nil {
		t.Error("an edge has answered")
	}

	broker.Stop()
	pace.Eventually(t, "the loss of the broker", func() bool { return node.Stats().Err != nil })
	logA.Broadcast([]byte("to nobody"))
	_, err = logA.Ask(t.Context(), logB.ID(), nil)
	expect(t, "the error without a broker", err, ErrUnavailable)
}
