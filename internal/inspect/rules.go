package inspect

import (
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
)

// theRule quotes a name. A rule without one goes by its line.
func theRule(label string) string {
	if strings.HasPrefix(label, "line ") {
		return "the rule on " + label
	}
	return "the rule " + strconv.Quote(label)
}

func ruleWords(cause *httpcache.Cause) explain.Words {
	rule := theRule(cause.Trigger.Name)
	switch cause.Detail {
	case httpcache.PassedByRule:
		return explain.Words{Why: rule + " says pass", Remedy: "if such a request may use the cache, narrow that rule's when"}
	case httpcache.AmbiguousToRule:
		return explain.Words{
			Why:    rule + " reads a cookie, header or parameter that the request has twice or in another spelling, so the origin might read another value",
			Remedy: "send it once, spelled as the rule has it",
		}
	case httpcache.TailoredToVisitor:
		return explain.Words{
			Why:    rule + " makes the response differ by something that this visitor has sent, and others must not get that",
			Remedy: "move the rule to on_deliver, which runs for each visitor",
		}
	case httpcache.WouldShare:
		return explain.Words{
			Why:    rule + " has changed the header, but by the origin's own the response may be for this visitor alone",
			Remedy: "if it is the same for everyone, have the origin say so, or remove the cookies that it does not need in on_request",
		}
	case httpcache.QueryOutsideKey:
		return explain.Words{
			Why:    rule + " makes the response differ by the query, and its cacheid may leave parameters out of the key",
			Remedy: "move the rule to on_deliver, which runs for each visitor",
		}
	case httpcache.ByAmbiguousPath:
		return explain.Words{Why: rule + " goes by the path, and this one has dot segments that the origin may read otherwise", Remedy: "link to the path without them"}
	case httpcache.HidesFailure:
		return explain.Words{Why: rule + " has answered in place of the origin's error", Remedy: "look for the cause in the origin's log"}
	default:
		return explain.Words{Why: rule + " says store: false, or gives a ttl of 0", Remedy: "if such a response may be stored, narrow that rule's when"}
	}
}
