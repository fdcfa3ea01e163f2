package event

import (
	"slices"
	"testing"
)

func TestABranchIsHeardByItsStreamButNotByOtherBranches(t *testing.T) {
	t.Parallel()
	var heard []string
	listen := func(s *Stream, name string) { s.Parsed.Subscribe(func(int) { heard = append(heard, name) }) }
	var stream Stream
	for range 3 { // which leaves spare capacity that two branches could both append to
		listen(&stream, "all")
	}
	one, other := stream.Branch(), stream.Branch()
	listen(one, "one")
	listen(other, "other")

	one.Parsed.Publish(1)
	stream.Parsed.Publish(1)
	if want := []string{"all", "all", "all", "one", "all", "all", "all"}; !slices.Equal(heard, want) {
		t.Errorf("heard %q, want %q", heard, want)
	}
}
