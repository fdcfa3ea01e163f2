package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

func TestABackupFillsTheSameCacheAndItsResponsesArePurged(t *testing.T) {
	t.Parallel()
	standby := edgetest.NewOrigin(t, countingOrigin(forAll, "X-From: standby"))
	e := edgetest.Start(t, countingOrigin(forAll), "sites: [{hosts: shop.test, origin: {url: $ORIGIN, backup: '"+standby.URL+"'}}]")
	const host = "Host: shop.test"
	e.Get("/a", host).Has("X-From: ")
	e.Origin.Stop()
	e.Get("/a", host).Cached("hit").Has("X-From: ")
	e.Get("/b", host).Is("/b [] 1").Has("X-From: standby")
	e.Get("/b", host).Is("/b [] 1")
	e.Do(http.MethodPost, "/order", "one", host).Is("/order [] 2")
	e.Purge(invalidator.Message{URLs: []string{"/b"}})
	e.Get("/b", host).Is("/b [] 3")
	if up, down := e.Metric("edge_origins_up"), e.Metric("edge_origins_down"); up != 1 || down != 1 {
		t.Errorf("%v servers are up and %v down", up, down)
	}

	// A reload that takes the backup away keeps what it has given.
	if err := e.Reconfigure("sites: [{hosts: shop.test, origin: $ORIGIN}]"); err != nil {
		t.Fatal(err)
	}
	e.Get("/b", host).Is("/b [] 3")
	e.Get("/c", host).HasStatus(http.StatusBadGateway)
}

func TestAMadeUpHostReachesNoInternalRouteThroughABackup(t *testing.T) {
	t.Parallel()
	gone := edgetest.NewOrigin(t, countingOrigin())
	gone.Stop()
	e := edgetest.Start(t, countingOrigin(forAll), "origin: {url: '"+gone.URL+"', backup: $ORIGIN}",
		"sites: [{hosts: shop.test, origin: $ORIGIN, routes: [{path: /internal/*, internal: true}]}]")
	e.Get("/public", "Host: other.test").Is("/public [] 1")
	e.Get("/internal/a", "Host: other.test").HasStatus(http.StatusNotFound)
}
