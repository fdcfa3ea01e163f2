package origin

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"html/template"
)

// A mark is letters and digits only, so that it survives a template's escaping wherever it
// stands. It is signed, so that no visitor's text can pass for one.
const (
	markOpener = "zEDGEINCLUDE"
	markCloser = 'z'
	signBytes  = 12
	// maxMark is the length of a mark for the longest URL that a request can have.
	maxMark = 2*32<<10 + 64
)

// Include returns a placeholder that [Cache.Handler] replaces with the fragment at src, a URL on
// the same site. Write it to the response, or give the method to html/template:
//
//	template.New("").Funcs(template.FuncMap{"include": cache.Include})
//
// In a string of a response whose Content-Type is JSON, the fragment is escaped for that string.
//
// The fragment is cached by its own policy, separately from the page, unless the page's rule has
// [Rule.Consume].
//
// Behind an edge, the placeholder becomes an esi:include tag, and any other text in the page that
// looks like ESI is escaped so that the edge does not run it. Without an edge, the handler is
// called for each fragment in turn, with the request that the edge would send. The page is the same
// byte for byte, and if a fragment fails, the response is a 502 either way.
//
// A fragment therefore gets its inputs from its own URL and from the visitor's cookies and headers.
// It must not rely on its page's context or query.
func (c *Cache) Include(src string) template.HTML {
	return template.HTML(markOpener + hex.EncodeToString(append(c.sign([]byte(src)), src...)) + string(markCloser))
}

func (c *Cache) sign(src []byte) []byte {
	mac := hmac.New(sha256.New, c.secret)
	mac.Write(src)
	return mac.Sum(nil)[:signBytes]
}

// segment is some text, and then perhaps an include.
type segment struct {
	text       []byte
	hasInclude bool
	src        string
}

// split divides a body at its marks. The last segment has no include.
func (c *Cache) split(body []byte) (segments []segment) {
	start := 0
	for from := 0; ; {
		distance := bytes.Index(body[from:], []byte(markOpener))
		if distance < 0 {
			return append(segments, segment{text: body[start:]})
		}
		at := from + distance
		from = at + len(markOpener)
		digits, _, closed := bytes.Cut(body[from:], []byte{markCloser})
		signed, err := hex.AppendDecode(nil, digits)
		if closed && err == nil && len(signed) >= signBytes && hmac.Equal(signed[:signBytes], c.sign(signed[signBytes:])) {
			segments = append(segments, segment{body[start:at], true, string(signed[signBytes:])})
			from += len(digits) + 1
			start = from
		}
	}
}

// unfinishedMark returns where text ends in what may be the start of a mark, or its length.
func unfinishedMark(text []byte) int {
	tail := text
	if at := bytes.LastIndex(text, []byte(markOpener)); at >= 0 && len(text)-at < maxMark {
		tail = bytes.TrimLeft(text[at+len(markOpener):], "0123456789abcdef")
		if len(tail) == 0 {
			return at
		}
		// The letter that closes a mark also opens one, and here it is taken.
		tail = bytes.TrimPrefix(tail, []byte{markCloser})
	}
	for n := min(len(markOpener)-1, len(tail)); n > 0; n-- {
		if bytes.HasSuffix(tail, []byte(markOpener[:n])) {
			return len(text) - n
		}
	}
	return len(text)
}
