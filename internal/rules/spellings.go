package rules

import (
	"errors"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Anything stands in a spelling for a part that depends on the visitor. No target has it.
const Anything = "\x00"

// maxSpellings bounds the work for one URL. Past it, the URL may have become any other.
const maxSpellings = 64

// Rewrites reports whether any rule can change a target. A nil book has none.
func (b *Book) Rewrites() bool { return b != nil && slices.ContainsFunc(b.sites, (*Set).rewrites) }

func (s *Set) rewrites() bool {
	return s != nil && slices.ContainsFunc(s.request, func(r *requestRule) bool { return r.rewrite != nil })
}

// Spellings lists what the rules of any site may rewrite a target to, whoever asks for it on whatever host.
func (b *Book) Spellings(target string) (all []string) {
	for i, s := range b.sites {
		if i == len(b.sites)-1 || s != b.TopLevel() {
			all = append(all, s.Spellings("", target)...)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

// Spellings lists what the rules may rewrite a target to, whoever asks for it. The host may be empty.
// Where a condition depends on the visitor, it follows both ways.
func (s *Set) Spellings(host, target string) []string {
	if !s.rewrites() {
		return nil
	}
	unknown := ofVisitor | ofMethod | ofScheme
	if host == "" {
		unknown |= ofHost
	}
	// Stops are ignored, and every target on the way is kept. That can only add to the list.
	all := []string{target}
	for _, r := range s.request {
		if r.rewrite == nil {
			continue
		}
		for _, from := range all {
			v := &values{arena: new(httpmsg.Arena), req: Request{Host: host, Target: from}, unknown: unknown}
			if strings.Contains(from, Anything) {
				v.unknown |= ofTarget
			}
			if to := r.mayRewrite(v); to != "" && !slices.Contains(all, to) {
				all = append(all, to)
			}
		}
		if len(all) > maxSpellings {
			return []string{"/" + Anything}
		}
	}
	return all[1:]
}

// mayRewrite returns "" if the rule cannot act.
func (r *requestRule) mayRewrite(v *values) string {
	// A guard also acts on other readings of the path.
	if holds, err := r.holds(v); !holds && err == nil && !r.guards {
		return ""
	}
	var target []byte
	for i := range r.rewrite.segments {
		s := &r.rewrite.segments[i]
		value, err := s.value(v)
		switch {
		case err == nil:
			target = inURL(target, s, value)
		case isUnknown(err):
			target = append(target, Anything...)
		default:
			return "" // a request would fail too
		}
	}
	if strings.HasPrefix(string(target), Anything) {
		return "/" + strings.TrimSuffix(string(target), "?")
	}
	return asPath(v.arena, strings.TrimSuffix(string(target), "?"))
}

func isUnknown(err error) bool {
	failure, ok := errors.AsType[*types.Err](err)
	return ok && strings.Contains(failure.Error(), unknownMessage)
}
