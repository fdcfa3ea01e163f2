// Package site is the origin of the comparison, and knows what each of its pages must look like.
package site

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// The site's paths. Those that end in a slash take a number. An item is an entry without tags.
const (
	Small       = "/small"
	Uncacheable = "/uncacheable"
	Fragment    = "/fragment/"
	Entry       = "/entry/"
	Item        = "/item/"
	Page10      = "/page/10"
	Page50      = "/page/50"
	Personal    = "/page/personal"
	Live        = "/page/live"
	Article     = "/page/article/"

	user  = "/user"
	pages = "/page/"
)

const (
	// UserCookie names the visitor.
	UserCookie = "user"
	// Groups is how many shared tags the entries are divided among.
	Groups = 10

	poolSize     = 1000
	smallSize    = 1024
	fragmentSize = 1600
	userSize     = 300
	// A template has this much text of its own for each fragment.
	frameSize = 400
)

// Site holds the texts. It is safe for concurrent use.
type Site struct {
	writer
	small     []byte
	fragments [][]byte
}

// New returns the site, which is the same in every process.
func New() *Site {
	s := &Site{writer: newWriter()}
	s.small = s.text("small", 0, smallSize)
	for n := range poolSize {
		s.fragments = append(s.fragments, s.text("fragment", n, fragmentSize))
	}
	return s
}

// GroupID is the tag that entry n shares with a tenth of the others.
func GroupID(n int) string { return "group-" + strconv.Itoa(n%Groups) }

// FragmentID is the tag of fragment n.
func FragmentID(n int) string { return "fragment-" + strconv.Itoa(n) }

// Body returns what the visitor must get for the path, or nil if there is no such path.
func (s *Site) Body(path string, visitor int) []byte {
	switch path {
	case Small, Uncacheable:
		return s.small
	case user:
		return s.text("user", visitor, userSize)
	}
	if n, ok := numberAfter(path, Fragment); ok && n < poolSize {
		return s.fragments[n]
	}
	if n, ok := numberAfter(path, Entry); ok {
		return s.text("entry", n, smallSize)
	}
	if n, ok := numberAfter(path, Item); ok {
		return s.text("item", n, smallSize)
	}
	return s.page(path, func(src string) []byte { return s.Body(src, visitor) })
}

// page joins a page's own text with whatever include returns for each of its parts.
func (s *Site) page(path string, include func(src string) []byte) []byte {
	fragments, extra := layout(path)
	if fragments == nil {
		return nil
	}
	var b []byte
	for i, n := range fragments {
		b = append(b, s.text(path[len(pages):], i, frameSize)...)
		if i == 1 && extra != "" {
			b = append(b, include(extra)...)
		}
		b = append(b, include(Fragment+strconv.Itoa(n))...)
	}
	return append(b, "<footer></footer>\n"...)
}

// layout returns a page's shared fragments, and the path of a part that is not shared.
func layout(path string) (fragments []int, extra string) {
	switch path {
	case Page10:
		return first(10), ""
	case Page50:
		return first(50), ""
	case Personal:
		return first(10), user
	case Live:
		return first(10), Uncacheable
	}
	if n, ok := numberAfter(path, Article); ok {
		return rand.New(rand.NewPCG(uint64(n), 0)).Perm(poolSize)[:10], ""
	}
	return nil, ""
}

func first(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

func numberAfter(path, prefix string) (int, bool) {
	rest, ok := strings.CutPrefix(path, prefix)
	if !ok {
		return 0, false
	}
	n, err := strconv.Atoi(rest)
	return n, err == nil && n >= 0
}
