package peer_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/esi-edge/edge/internal/feature/peer"
)

func TestAHundredNodesShareEvenlyAndOnlyTheirShareMoves(t *testing.T) {
	t.Parallel()
	const nodes, urls, fair = 100, 50_000, 500
	addresses := make([]string, nodes)
	for i := range addresses {
		addresses[i] = fmt.Sprintf("10.0.%d.%d:8082", i/10, i%10)
	}
	owned, inherited := make([]int, nodes), map[int]bool{}
	for i := range urls {
		url := fmt.Sprint("/product?id=", i)
		owner := peer.OwnerOf(addresses, "shop.example", url)
		owned[owner]++
		if i%10 != 0 && owner != nodes-1 {
			continue
		}
		switch without := peer.OwnerOf(addresses[:nodes-1], "shop.example", url); {
		case owner == nodes-1:
			inherited[without] = true
		case without != owner:
			t.Fatalf("%s has moved from node %d to %d, when node %d left", url, owner, without, nodes-1)
		}
	}
	// Chance alone gives a standard deviation of 22.
	if least, most := slices.Min(owned), slices.Max(owned); least < fair*0.8 || most > fair*1.2 {
		t.Errorf("nodes own from %d to %d URLs, where %d is fair", least, most, fair)
	}
	if len(inherited) < 90 {
		t.Errorf("only %d nodes have taken over from the one that left", len(inherited))
	}
}

// Nodes of different versions must agree on owners, or else have different protocol versions.
func TestOwnersAreThoseOfProtocolVersion1(t *testing.T) {
	t.Parallel()
	addresses := []string{"10.0.0.1:8082", "10.0.0.2:8082", "10.0.0.3:8082", "edge-4.internal:8082"}
	var owners []int
	for _, url := range []string{"/", "/a", "/b", "/c", "/d", "/e", "/p?a=1&b=2", "/p?b=2&a=1", "/p?a=2&b=1"} {
		owners = append(owners, peer.OwnerOf(addresses, "shop.example", url))
	}
	if want := []int{2, 3, 1, 2, 0, 0, 3, 3, 1}; !slices.Equal(owners, want) {
		t.Errorf("the owners are %v, want %v", owners, want)
	}
}
