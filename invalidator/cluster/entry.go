package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/invalidator"
)

func validateEntry(e *fleet.Entry) error {
	switch {
	case e.EdgesOnly: // made from a request, whose URL and host may be any bytes
		return nil
	case len(e.Keys) > 0 && e.Scope == "":
		return errors.New("keys need a scope")
	case len(e.Keys) > 0 && !e.Message.All && selectors(e) == len(e.Keys):
		return nil
	}
	return e.Message.Validate()
}

func selectors(e *fleet.Entry) int {
	m := &e.Message
	return len(m.IDs) + len(m.URLs) + len(m.Prefixes) + len(m.Patterns) + len(e.Keys)
}

// encodeEntry does without JSON, which cannot carry the URLs and keys that are not UTF-8.
func encodeEntry(e *fleet.Entry) []byte {
	var w wire.Writer
	m := &e.Message
	w.Flags(m.All, m.Soft, e.AfterWrite)
	w.Uint(uint64(m.RemovalTTL))
	w.String(e.Scope)
	for _, list := range [][]string{m.IDs, m.URLs, m.Prefixes, e.Keys} {
		w.Strings(list)
	}
	for _, p := range m.Patterns {
		for _, text := range []string{p.Prefix, p.URL, p.Host, p.ID} {
			w.String(text)
		}
		w.Strings(p.IDs)
		w.Strings(p.Params)
		names := slices.Sorted(maps.Keys(p.Headers))
		w.Strings(names)
		for _, name := range names {
			w.String(p.Headers[name])
		}
	}
	return w
}

func decodeEntry(data []byte) (e fleet.Entry, err error) {
	in, m := wire.NewReader(data), &e.Message
	in.Flags(&m.All, &m.Soft, &e.AfterWrite)
	m.RemovalTTL, e.Scope = int(in.Uint()), string(in.Bytes())
	m.IDs, m.URLs, m.Prefixes, e.Keys = in.Strings(), in.Strings(), in.Strings(), in.Strings()
	for in.More() {
		p := invalidator.Pattern{
			Prefix: string(in.Bytes()), URL: string(in.Bytes()), Host: string(in.Bytes()), ID: string(in.Bytes()),
			IDs: in.Strings(), Params: in.Strings(),
		}
		for _, name := range in.Strings() {
			if p.Headers == nil {
				p.Headers = map[string]string{}
			}
			p.Headers[name] = string(in.Bytes())
		}
		m.Patterns = append(m.Patterns, p)
	}
	return e, in.Err()
}

// splitEntry returns encoded entries of at most limit bytes that together select what e does.
func splitEntry(e fleet.Entry, limit int) ([][]byte, error) {
	data := encodeEntry(&e)
	if len(data) <= limit {
		return [][]byte{data}, nil
	}
	first, second, ok := halve(e)
	if !ok {
		return nil, fmt.Errorf("a selector of %d bytes is too large for the broker's max_payload", len(data))
	}
	pieces, err := splitEntry(first, limit)
	if err != nil {
		return nil, err
	}
	more, err := splitEntry(second, limit)
	return append(pieces, more...), err
}

func halve(e fleet.Entry) (first, second fleet.Entry, ok bool) {
	first, second = e, e
	a, b := &first.Message, &second.Message
	if count := selectors(&e); count > 1 {
		quota := count / 2
		a.IDs, b.IDs = take(a.IDs, &quota)
		a.URLs, b.URLs = take(a.URLs, &quota)
		a.Prefixes, b.Prefixes = take(a.Prefixes, &quota)
		a.Patterns, b.Patterns = take(a.Patterns, &quota)
		first.Keys, second.Keys = take(e.Keys, &quota)
		return first, second, true
	}
	if len(a.Patterns) == 0 || len(a.Patterns[0].IDs) < 2 {
		return first, second, false
	}
	a.Patterns, b.Patterns = slices.Clone(a.Patterns), slices.Clone(b.Patterns)
	quota := len(a.Patterns[0].IDs) / 2
	a.Patterns[0].IDs, b.Patterns[0].IDs = take(a.Patterns[0].IDs, &quota)
	return first, second, true
}

func take[T any](list []T, quota *int) (taken, rest []T) {
	n := min(len(list), *quota)
	*quota -= n
	return list[:n], list[n:]
}
