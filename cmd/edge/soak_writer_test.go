//go:build soak && linux && !race

package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
)

var soakWrites = []string{"small", "small", "large", "lenient", "translated", "cart", "fragment", "fragment", "box", "page", "personal", "streamed"}

// change makes new versions, and purges the old in one of the ways that there are.
func (s *soak) change(random *rand.Rand) {
	r := s.site.choose(random, soakWrites)
	switch n := random.IntN(2000); {
	case n == 0:
		s.purge("all", `{"all": true}`, s.site.all...)
	case n < 40 && r.kind != "small":
		s.purge("prefix", fmt.Sprintf(`{"prefixes": ["/%s/"]}`, r.kind), s.site.byKind[r.kind]...)
	case n < 80 && r.kind != "small":
		s.purge("shared ID", fmt.Sprintf(`{"ids": [%q]}`, r.kind), s.site.byKind[r.kind]...)
	case n < 280:
		r.version.Add(1) // and not confirmed: the old copy may still hide a failure
		s.purge("soft", fmt.Sprintf(`{"ids": [%q], "soft": true}`, r.id))
	case n < 480:
		s.post(s.site.choose(random, []string{"plain"}))
	case n < 900:
		s.purge("URL", fmt.Sprintf(`{"urls": [%q]}`, r.target), r)
	default:
		s.purge("ID", fmt.Sprintf(`{"ids": [%q]}`, r.id), r)
	}
}

func (s *soak) purge(way, message string, changed ...*soakResource) {
	versions := make([]int64, len(changed))
	for i, r := range changed {
		versions[i] = r.version.Add(1)
	}
	if answer := s.edge.purge(message); !strings.HasPrefix(answer, "200 ") {
		s.fail("purging %s: %s", message, answer)
	}
	for i, r := range changed {
		r.confirmed.Store(versions[i])
	}
	s.seen.add("purge: " + way)
}

// post writes through the edge, which purges the URL on the request's host.
func (s *soak) post(r *soakResource) {
	var first int64
	for _, host := range []string{"a.example", "b.example"} {
		request, _ := http.NewRequest(http.MethodPost, s.edge.url+r.target, nil)
		request.Host = host
		version, err := strconv.ParseInt(strings.TrimPrefix(result(s.client.Do(request)), "200 "), 10, 64)
		if err != nil {
			return // its connection to the origin has timed out, or was closed
		}
		if first == 0 {
			first = version
		}
	}
	r.confirmed.Store(first)
	s.seen.add("purge: POST")
}
