package cachekey

import (
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Parameters and cookies have more lookalikes than headers do (see [httpmsg.ReadsAs]). PHP decodes
// their names and reads id[] as id. Some origins split a query at semicolons, or cookies at commas.

// paramMayBe reports whether an origin might find name in a parameter, or lose it there:
// some take all that follows a # for a fragment.
func paramMayBe(param httpmsg.Pair, name string) bool {
	return hasFragment(param) || mayBeReadAs(param, name, ";")
}

// cookieMayBe reports whether an origin might find name in a cookie, or lose it there:
// for some an open quote swallows the cookies that follow.
func cookieMayBe(cookie httpmsg.Pair, name string) bool {
	return hasOpenQuote(cookie) || mayBeReadAs(cookie, name, ", \t")
}

func hasFragment(param httpmsg.Pair) bool { return strings.IndexByte(param.Raw, '#') >= 0 }

// hasOpenQuote counts both with and without escaped quotes, as parsers differ.
func hasOpenQuote(cookie httpmsg.Pair) bool {
	quotes := strings.Count(cookie.Raw, `"`)
	return quotes%2 == 1 || quotes > 0 && strings.Count(cookie.Raw, `\"`)%2 == 1
}

func mayBeReadAs(pair httpmsg.Pair, name, separators string) bool {
	if pair.Name == name || startsWithName(pair.Raw, name) {
		return true
	}
	for i := range len(separators) {
		for rest := pair.Raw; ; {
			at := strings.IndexByte(rest, separators[i])
			if at < 0 {
				break
			}
			rest = rest[at+1:]
			if startsWithName(rest, name) {
				return true
			}
		}
	}
	return false
}

func startsWithName(raw, name string) bool {
	rest, ok := cutResembling(raw, name)
	for !ok && (strings.HasPrefix(raw, "+") || strings.HasPrefix(raw, "%20")) {
		_, raw = httpmsg.CutDecoded(raw)
		rest, ok = cutResembling(raw, name)
	}
	return ok && endsName(strings.TrimLeft(rest, " \t"), "=[;,\x00")
}

func endsName(rest, terminators string) bool {
	if rest == "" {
		return true
	}
	c, _ := httpmsg.CutDecoded(rest)
	return strings.IndexByte(terminators, c) >= 0
}

func cutResembling(written, name string) (rest string, ok bool) {
	for i := range len(name) {
		if written == "" {
			return "", false
		}
		var c byte
		c, written = httpmsg.CutDecoded(written)
		if httpmsg.FoldNameByte(c) != httpmsg.FoldNameByte(name[i]) {
			return "", false
		}
	}
	return written, true
}
