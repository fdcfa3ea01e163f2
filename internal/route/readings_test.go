package route

import (
	"math/rand/v2"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestASimplePathHasOneReading(t *testing.T) {
	t.Parallel()
	pieces, random := []string{"/", "/", "a", "B", ".", ".php", "%2e", ";", " ", `\`, "#", "@", "[", "-"}, rand.New(rand.NewPCG(1, 2))
	simple := 0
	for range 20_000 {
		path := "/"
		for range random.IntN(6) {
			path += pieces[random.IntN(len(pieces))]
		}
		if !isSimple(path) {
			continue
		}
		simple++
		if anyReading(new(httpmsg.Arena), path, nil, func(reading string) bool { return reading != path }) {
			t.Fatalf("%s has another reading", path)
		}
	}
	if simple == 0 {
		t.Error("no path was simple")
	}
}
