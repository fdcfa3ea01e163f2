package loopback_test

import (
	"net"
	"testing"

	"github.com/esi-edge/edge/internal/testing/loopback"
)

func TestAClosedPortGoesOnlyToWhoAsksForIt(t *testing.T) {
	// With this many of each, some thirty ports would be chosen again by chance.
	const ports, tries = 100, 2000
	free, err := loopback.FreeAddresses(ports)
	if err != nil {
		t.Fatal(err)
	}
	listen := func(address string) string {
		l, err := net.Listen("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		return l.Addr().String()
	}
	kept := map[string]bool{}
	for _, address := range free {
		kept[listen(address.String())] = true
	}
	for range tries {
		if chosen := listen("127.0.0.1:0"); kept[chosen] {
			t.Errorf("the kernel chose %s again", chosen)
		}
	}
}
