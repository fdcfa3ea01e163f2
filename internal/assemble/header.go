package assemble

import (
	"encoding/binary"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// AppendETag appends the strong entity tag of the page in a coding. It depends on
// content alone, so every node gives the same one, also after a restart.
func (p *Page) AppendETag(dst []byte, c coding.Coding) []byte {
	var sum [8]byte
	binary.BigEndian.PutUint64(sum[:], xxhash.Sum64(p.description))
	dst = hex.AppendEncode(append(dst, `"esi-`...), sum[:])
	if c != coding.Identity {
		dst = append(append(dst, '-'), c.String()...)
	}
	return append(dst, '"')
}

// AppendHeader appends the fields that depend on all the parts. The rest of the page's
// header is its template's.
func (p *Page) AppendHeader(dst []byte, now time.Time) []byte {
	dst = append(p.policy.Append(append(dst, "Cache-Control: "...)), "\r\n"...)
	dst = append(p.appendVary(append(dst, "Vary: "...)), "\r\n"...)
	dst = append(p.date.append(append(dst, "Date: "...), now), "\r\nAge: 0\r\n"...)
	return p.appendCookies(dst)
}

// maxVary is how many names are worth listing. Past it the page varies by anything.
const maxVary = 64

func (p *Page) varyBy(names []string) {
	for _, name := range names {
		if len(p.vary) <= maxVary && !slices.ContainsFunc(p.vary, func(listed string) bool { return listed == name || strings.EqualFold(listed, name) }) {
			p.vary = append(p.vary, name)
		}
	}
}

func (p *Page) appendVary(dst []byte) []byte {
	p.vary = append(p.vary[:0], "Accept-Encoding")
	for i := range p.Documents {
		p.varyBy(p.Documents[i].Object.Vary)
	}
	p.varyBy(p.readHeaders)
	if len(p.vary) > maxVary || slices.Contains(p.vary, "*") {
		return append(dst, '*')
	}
	for i, name := range p.vary {
		if i > 0 {
			dst = append(dst, ", "...)
		}
		dst = append(dst, name...)
	}
	return dst
}

// appendCookies passes on what fragments set, unless the page sets the same name or
// the fragment is another host's. Only a response that is not stored has any.
func (p *Page) appendCookies(dst []byte) []byte {
	own := p.Documents[0].Object.SetCookies
	for i := 1; i < len(p.Documents); i++ {
		part := &p.Documents[i]
		for _, cookie := range part.Object.SetCookies {
			sameName := func(other string) bool { return httpmsg.CookieName(other) == httpmsg.CookieName(cookie) }
			if part.URL.Host == "" && !slices.ContainsFunc(own, sameName) {
				dst = httpmsg.AppendLine(dst, "Set-Cookie", cookie)
			}
		}
	}
	return dst
}

type cachedDate struct {
	second int64
	text   []byte
}

func (d *cachedDate) append(dst []byte, now time.Time) []byte {
	if second := now.Unix(); second != d.second || d.text == nil {
		d.second, d.text = second, now.UTC().AppendFormat(d.text[:0], http.TimeFormat)
	}
	return append(dst, d.text...)
}
