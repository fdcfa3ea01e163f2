package cluster

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

func TestLeaseEndsBeforeAnyoneStopsWaitingForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l lease
		expect(t, "before a heartbeat", l.left(), 0)
		sent := time.Now()
		time.Sleep(time.Second)
		l.extend(sent, 2*time.Second)
		expect(t, "after a slow heartbeat", l.left(), 960*time.Millisecond)
		time.Sleep(960 * time.Millisecond)
		expect(t, "at its end", l.left(), 0)
		l.renounce()
		l.extend(time.Now(), time.Second)
		expect(t, "after a heartbeat that Close overtook", l.left(), 0)
	})
}

func TestLeaseEndsByEitherClock(t *testing.T) {
	expect(t, "after a suspension", remaining(time.Second, 100, 200), 0)
	expect(t, "with the wall clock set back", remaining(-1, 200, 100), 0)
	expect(t, "with both running", remaining(time.Second, 200, 100), 100)
}

func TestMayServeAllocatesNothing(t *testing.T) {
	var log fleet.Log = membership{&Node{}}
	log.(membership).lease.extend(time.Now(), time.Hour)
	expect(t, "allocations", testing.AllocsPerRun(100, func() { expect(t, "may serve", log.MayServe(), true) }), 0)
}

func TestRosterIsBoundedAndForgetsNoLease(t *testing.T) {
	var r roster
	now := time.Now()
	r.restart(1, time.Second, now)
	now = now.Add(time.Second)
	expect(t, "strangers after a lease", r.hasUnknownMembers(now), false)
	for i := range uint64(2 * maxMembers) {
		r.observe(&record{kind: kindHeartbeat, node: fleet.NodeID(i + 1), tier: fleet.Edge, lease: time.Minute}, fleet.Position{Sequence: i + 1}, now)
	}
	expect(t, "members", len(r.members), maxMembers+1)
	expect(t, "strangers until the last lease ends", r.hasUnknownMembers(now.Add(time.Minute-1)), true)
	expect(t, "the horizon", r.vouch(now), 0)
}

func TestRosterBelievesOnlyHorizonsOfItsLog(t *testing.T) {
	var r roster
	now := time.Now()
	r.restart(5, time.Second, now)
	for _, rec := range []record{{log: 2, horizon: 5}, {log: 1, horizon: 500}, {log: 1, horizon: 4}} {
		r.observe(&rec, fleet.Position{Log: 1, Sequence: r.read + 1}, now)
		expect(t, "strangers", r.hasUnknownMembers(now), true)
	}
	r.observe(&record{log: 1, horizon: 5}, fleet.Position{Log: 1, Sequence: r.read + 1}, now)
	expect(t, "strangers", r.hasUnknownMembers(now), false)
}
