package main

import (
	"bytes"
	"fmt"
	"strconv"
)

// scanner reads values from a page, front to back. Parsing its HTML would cost the driver
// more than a hit costs the server. The first failure stays in err.
type scanner struct {
	rest []byte
	err  error
}

func (s *scanner) skip(marker string) {
	var found bool
	_, s.rest, found = bytes.Cut(s.rest, []byte(marker))
	if !found && s.err == nil {
		s.err = fmt.Errorf("the answer lacks %q", marker)
	}
}

func (s *scanner) between(opener, closer string) []byte {
	s.skip(opener)
	text, _, _ := bytes.Cut(s.rest, []byte(closer))
	return text
}

func (s *scanner) number(after string) int64 {
	s.skip(after)
	digits := 0
	for digits < len(s.rest) && '0' <= s.rest[digits] && s.rest[digits] <= '9' {
		digits++
	}
	n, err := strconv.ParseInt(string(s.rest[:digits]), 10, 64)
	if err != nil && s.err == nil {
		s.err = fmt.Errorf("the answer has no number after %q", after)
	}
	return n
}
