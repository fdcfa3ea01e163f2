package piggyback

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func at(second int) time.Time { return time.Unix(int64(second), 0) }

func takeAll(q *Queue, to Destination, now time.Time, room int) (tokens []string) {
	for {
		t, left, ok := q.Take(to, now, room)
		if !ok {
			return tokens
		}
		tokens, room = append(tokens, t.Token), left
	}
}

func TestCandidatesLeaveInOrderWhenDueAndForTheirDestination(t *testing.T) {
	q, shop := NewQueue(1<<20), Destination{Host: "shop"}
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(8) {
		q.Add(Candidate{To: shop, Key: fmt.Sprint(i), Token: fmt.Sprint("t", i), Due: at(i)})
	}
	q.Add(Candidate{To: Destination{Host: "blog"}, Key: "b", Token: "blog"})
	q.Add(Candidate{To: Destination{Origin: "api", Host: "shop"}, Key: "a", Token: "api"})
	q.Add(Candidate{To: shop, Key: "1", Token: "n1", Due: at(1)})
	q.Return(Candidate{To: shop, Key: "2", Token: "o2", Due: at(2)})

	if got := takeAll(q, shop, at(5), 3*len(`"t0", `)+1); !slices.Equal(got, []string{"t0", "n1", "t2"}) {
		t.Errorf("with room for three: %q", got)
	}
	q.Return(Candidate{To: shop, Key: "0", Token: "t0", Due: at(0)})
	if got := takeAll(q, shop, at(5), 1000); !slices.Equal(got, []string{"t0", "t3", "t4", "t5"}) || q.Len() != 4 {
		t.Errorf("with room for all: %q, and %d left", got, q.Len())
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	const maxBytes = 64 << 10
	q := NewQueue(maxBytes)
	for i := range 2000 {
		q.Add(Candidate{To: Destination{Host: fmt.Sprint(i % 700)}, Key: fmt.Sprint(i, strings.Repeat("k", i)), Token: "t"})
		if q.bytes > maxBytes || len(q.heaps) > q.Len() {
			t.Fatalf("%d bytes in %d heaps of %d candidates", q.bytes, len(q.heaps), q.Len())
		}
	}
	held := q.Len()
	q.Add(Candidate{Key: strings.Repeat("k", maxBytes)})
	taken := 0
	for host := range 700 {
		taken += len(takeAll(q, Destination{Host: fmt.Sprint(host)}, at(0), 1<<20))
	}
	if taken != held || held == 0 || q.bytes != 0 || len(q.heaps) != 0 {
		t.Errorf("took %d of %d, which leaves %d bytes in %d heaps", taken, held, q.bytes, len(q.heaps))
	}
}
