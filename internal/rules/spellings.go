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
	return s != nil && slices.ContainsFunc(s.request, (*requestRule).rewrites)
}

func (r *requestRule) rewrites() bool { return r.rewrite != nil || r.query.Rewrites() }

// Spellings lists what the rules of any site may rewrite a target to, whoever asks for it on whatever host.
func (b *Book) Spellings(target string, isPrefix bool) (all []string) {
	for i, s := range b.sites {
		if i == len(b.sites)-1 || s != b.TopLevel() {
			all = append(all, s.Spellings("", target, isPrefix)...)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

// Spellings lists what the rules may rewrite a target to, whoever asks for it. The host may be empty.
// Where a condition depends on the visitor, it follows both ways.
func (s *Set) Spellings(host, target string, isPrefix bool) []string {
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
		if !r.rewrites() {
			continue
		}
		for _, from := range all {
			v := &values{arena: new(httpmsg.Arena), req: Request{Host: host, Target: from}, unknown: unknown}
			if path, query := httpmsg.SplitTarget(from); strings.Contains(path, Anything) {
				v.unknown |= ofTarget
			} else if strings.Contains(query, Anything) {
				v.unknown |= ofTarget &^ ofPath
			}
			if to := r.mayTidy(v.arena, r.mayRewrite(v), isPrefix); to != "" && !slices.Contains(all, to) {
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
	if r.rewrite == nil {
		return v.req.Target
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

// mayTidy applies the rule's actions on the query, as far as that is known.
func (r *requestRule) mayTidy(arena *httpmsg.Arena, target string, isPrefix bool) string {
	path, _, hasQuery := strings.Cut(target, "?")
	switch {
	case !r.query.Rewrites(), !hasQuery, strings.Contains(target, Anything):
		return target
	case isPrefix: // the parameters that follow it may be sorted before its own, or complete a name
		return path + "?" + Anything
	}
	return r.query.Apply(arena, target)
}

func isUnknown(err error) bool {
	failure, ok := errors.AsType[*types.Err](err)
	return ok && strings.Contains(failure.Error(), unknownMessage)
}
