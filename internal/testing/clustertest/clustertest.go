// Package clustertest prepares a broker for the tests of a cluster's members. It is apart from
// brokertest, which the tests of package cluster import.
package clustertest

import (
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
)

// StartBroker returns a broker whose log is in use. A new log cannot say which leases an earlier
// one has granted, so its first purge waits for a whole lease: here, a brief one.
func StartBroker(t testing.TB) *brokertest.Broker {
	t.Helper()
	broker := brokertest.Start(t, "")
	founder, err := cluster.New(cluster.Options{URL: broker.URL(), Lease: 100 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	edgetest.Eventually(t, "a first purge", func() bool {
		_, err := founder.Invalidate(t.Context(), invalidator.Message{All: true})
		return err == nil
	})
	if err := founder.Close(); err != nil {
		t.Fatal(err)
	}
	return broker
}
