package origin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

func idsOf(patterns []ID, call *Call) (ids []string) {
	for i := range patterns {
		if ids == nil {
			ids = make([]string, 0, len(patterns))
		}
		ids = append(ids, patterns[i].expand(call, ids[len(ids):])...)
	}
	return ids
}

// maxRepeats bounds the IDs that repeated parameters make of one pattern. Visitors choose
// their number, and must not be able to overflow a backlog and so flush an edge.
const maxRepeats = 1000

var errTooManyValues = errors.New("its parameters make more than 1000 IDs, and the rest are not invalidated: call Invalidate for them")

// expand makes an ID for each value of a repeated parameter. Of anything else that is
// repeated it takes the first, as handlers do. It builds them in ids, which is empty.
func (id *ID) expand(call *Call, ids []string) []string {
	ids = append(ids, id.Base)
	for i := range id.Parts {
		k := &id.Parts[i]
		value := call.read(k)
		if k.Source == FromParam && len(value.texts) > 1 {
			accepted := slices.DeleteFunc(slices.Clone(value.texts), func(text string) bool { return !k.acceptsText(text) })
			if len(accepted) == 0 {
				return nil
			}
			if !k.IgnoreValue {
				most := max(maxRepeats/len(ids), 1)
				call.tooManyValues = call.tooManyValues || len(accepted) > most
				ids = extend(ids, accepted[:min(len(accepted), most)])
			}
			continue
		}
		if !value.isList {
			value.texts = value.texts[:min(len(value.texts), 1)]
		}
		if !k.accepts(&value) {
			return nil
		}
		if k.IgnoreValue || len(value.texts) == 0 {
			continue
		}
		endings := []string{strings.Join(value.texts, ",")}
		if k.Each && len(value.texts) > 1 {
			endings = append(endings, value.texts...)
		}
		ids = extend(ids, endings)
	}
	if id.Generator != nil {
		return extend(ids, id.Generator(call))
	}
	return slices.DeleteFunc(ids, func(id string) bool { return id == "" })
}

// extend stops just past maxIDs, which is enough to show that there are too many. It may overwrite ids.
func extend(ids, endings []string) (extended []string) {
	if len(endings) == 1 {
		extended = ids[:0]
	}
	for _, id := range ids {
		for _, ending := range endings {
			if len(extended) > maxIDs {
				return extended
			}
			if id != "" {
				ending = id + ":" + ending
			}
			extended = append(extended, ending)
		}
	}
	return extended
}

// invalidateFor goes on even if its caller has left, since the write has already happened.
func (c *Cache) invalidateFor(ctx context.Context, p *policy, ids []string) error {
	ctx = context.WithoutCancel(ctx)
	tooMany := len(ids) > 2*maxIDs
	slices.Sort(ids)
	ids = slices.Compact(ids)
	p.counters.invalidations.Add(uint64(len(ids)))
	if tooMany || len(ids) > maxIDs {
		return c.InvalidateAll(ctx)
	}
	return c.Invalidate(ctx, ids...)
}

const maxWireID = 512

// wireIDs returns ids itself if none has to change.
func wireIDs(ids []string) []string {
	if !slices.ContainsFunc(ids, func(id string) bool { return wireID(id) != id }) {
		return ids
	}
	changed := make([]string, len(ids))
	for i, id := range ids {
		changed[i] = wireID(id)
	}
	return changed
}

// wireID is an ID as the index and the edge know it. IDs are made from what visitors send, and one
// that a header or JSON cannot carry must not make the whole message invalid.
func wireID(id string) string {
	if len(id) <= maxWireID && (isPrintableASCII(id) || utf8.ValidString(id) && !strings.ContainsFunc(id, unicode.IsControl)) {
		return id
	}
	return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(id)))
}

func isPrintableASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}
