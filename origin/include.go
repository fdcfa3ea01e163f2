package origin

import (
	"bytes"
	"crypto/hmac"
	"encoding/hex"
	"hash"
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
	s := c.signers.Get().(*signer)
	defer c.signers.Put(s)
	s.src = append(s.src[:0], src...)
	s.mark = append(s.mark[:0], markOpener...)
	s.mark = hex.AppendEncode(hex.AppendEncode(s.mark, s.sign(s.src)), s.src)
	s.mark = append(s.mark, markCloser)
	return template.HTML(s.mark)
}

// signer is used again, since keying an HMAC costs several times what signing a URL does.
type signer struct {
	mac            hash.Hash
	sum, src, mark []byte
}

// sign returns bytes that are valid until its next call.
func (s *signer) sign(src []byte) []byte {
	s.mac.Reset()
	s.mac.Write(src)
	s.sum = s.mac.Sum(s.sum[:0])
	return s.sum[:signBytes]
}

// readMark returns the URL in a mark's digits, if they are signed.
func (c *Cache) readMark(digits []byte) (src string, signed bool) {
	s := c.signers.Get().(*signer)
	defer c.signers.Put(s)
	var err error
	s.src, err = hex.AppendDecode(s.src[:0], digits)
	if err != nil || len(s.src) < signBytes || !hmac.Equal(s.src[:signBytes], s.sign(s.src[signBytes:])) {
		return "", false
	}
	return string(s.src[signBytes:]), true
}

// segment is some text, and then perhaps an include.
type segment struct {
	text       []byte
	hasInclude bool
	src        string
}

// split divides a body at its marks. The last segment has no include.
func (c *Cache) split(body []byte) []segment {
	segments, start := make([]segment, 0, 32), 0
	for from := 0; ; {
		distance := bytes.Index(body[from:], []byte(markOpener))
		if distance < 0 {
			return append([]segment(nil), append(segments, segment{text: body[start:]})...)
		}
		at := from + distance
		from = at + len(markOpener)
		digits, _, closed := bytes.Cut(body[from:], []byte{markCloser})
		if src, signed := c.readMark(digits); closed && signed {
			segments = append(segments, segment{body[start:at], true, src})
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
