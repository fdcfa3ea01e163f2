package cluster

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestAdvertsReachPresentAndLaterMembersAtOnce(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	a, b := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, nil)
	await := func(m *member, advert string) {
		pace.Eventually(t, "the advert "+advert, func() bool {
			return slices.Contains(m.Status().Members, fleet.MemberStatus{ID: a.ID(), Tier: fleet.Edge, Advert: advert})
		})
	}
	a.Advertise("first")
	await(b, "first")
	await(join(t, opts, fleet.Edge, nil), "first")
	a.Advertise(strings.Repeat("x", fleet.MaxAdvertBytes+1))
	await(b, "")
	expect(t, "the flushes", b.node.Stats().Flushes, 0)
}

func TestAPurgeMovesTheMarkBeforeItIsReached(t *testing.T) {
	t.Parallel()
	_, opts := startCluster(t, "")
	held := newGate()
	defer held.open()
	sender, slow := join(t, opts, fleet.Edge, nil), join(t, opts, fleet.Edge, &cache{onApply: held.at("x")})
	before, done := slow.Mark(), make(chan struct{})
	go func() {
		defer close(done)
		sender.purge("x")
	}()
	<-held.reached
	at := slow.Mark()
	expect(t, "whether the mark has moved", at.Sequence > before.Sequence, true)

	brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	expect(t, "reaching the purge before", slow.Reach(brief, before), true)
	expect(t, "reaching one that is half applied", slow.Reach(brief, at), false)
	time.AfterFunc(20*time.Millisecond, held.open)
	expect(t, "reaching it in the end", slow.Reach(t.Context(), at), true)
	<-done
	expect(t, "reaching into another log", slow.Reach(t.Context(), fleet.Mark{Position: fleet.Position{Log: at.Log + 1}}), false)
	expect(t, "reaching a record that the broker has lost", slow.Reach(t.Context(), fleet.Mark{Position: at.Position, Hash: at.Hash + 1}), false)
	must(t, slow.node.Close())
	expect(t, "reaching it without a lease", slow.Reach(t.Context(), at), false)
}
