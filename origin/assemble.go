package origin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/jsonstring"
)

// The edge's own limits, so that a page fails alike with and without one.
const (
	maxDepth    = 8
	maxIncludes = 1000
)

// placement says whether includes are rendered in place, or left to the edge as ESI tags.
type placement bool

const (
	inPlace placement = false
	asTags  placement = true
)

// body is a response's text, with its includes resolved one way or the other.
type body struct {
	exchange  *exchange
	placement placement
	// keepsESI is true if the handler writes ESI of its own.
	keepsESI bool
	// position is where the document that is being added has got to, if it is JSON. escapes is how
	// many JSON strings that document stands in.
	position jsonstring.Position
	escapes  int
	charset  charset.Charset

	pieces [][]byte
	length int
	tags   int
	// parts are the fragments that were rendered in place.
	parts []*document
}

func newBody(x *exchange, d *document, where placement) *body {
	b := &body{exchange: x, placement: where}
	if len(d.segments) > 1 {
		b.charset = charset.Of(d.segments[0].text, d.header.Get("Content-Type"))
	}
	return b
}

func (b *body) write(text []byte) { b.pieces, b.length = append(b.pieces, text), b.length+len(text) }

func (b *body) add(d *document, depth int) error {
	for _, s := range d.segments {
		text, fits := jsonstring.Escape(new([]byte), s.text, b.charset, b.escapes, maxPageBytes-b.length)
		if !fits {
			return errTooLarge
		}
		if b.placement == asTags && !b.keepsESI {
			text = escapeESI(text)
		}
		b.write(text)
		if s.hasInclude {
			b.position = d.positionAfter(b.position, s.text)
			if err := b.include(d, s.src, depth+1); err != nil {
				return fmt.Errorf("include %s: %w", s.src, err)
			}
		}
		if b.length > maxPageBytes {
			return errTooLarge
		}
	}
	return nil
}

func (b *body) include(parent *document, src string, depth int) error {
	r, err := includeRequest(parent.call.Request, parent.header["Set-Cookie"], src)
	if err != nil {
		return err
	}
	if b.placement == asTags {
		// The page behind an alternate URL renders the fragment, or the edge would loop.
		target, alternate := r.RequestURI, b.exchange.cache.alternateFor(r)
		if alternate != "" {
			target = withQuery(alternate, r.URL.RawQuery)
		}
		if path, _ := httpmsg.SplitTarget(alternate); path != parent.call.Request.URL.Path {
			b.write([]byte(`<esi:include src="` + html.EscapeString(target) + `"/>`))
			b.tags++
			return nil
		}
	}
	part, err := b.exchange.renderInclude(r.Context(), r, depth)
	if err != nil {
		return err
	}
	b.parts = append(b.parts, part)
	b.exchange.countReadsOf(part)
	position, escapes := b.position, b.escapes
	if position != jsonstring.Outside {
		b.escapes++
	}
	b.position = jsonstring.Outside
	err = b.add(part, depth)
	b.position, b.escapes = position, escapes
	return err
}

func (p *page) isJSON() bool { return jsonstring.IsJSON(p.header.Get("Content-Type")) }

// positionAfter follows some of a page's text. Only JSON has strings to be in.
func (p *page) positionAfter(position jsonstring.Position, text []byte) jsonstring.Position {
	if !p.isJSON() {
		return jsonstring.Outside
	}
	return position.After(charset.Of(nil, p.header.Get("Content-Type")).Masked(text))
}

func (c *Cache) alternateFor(r *http.Request) string {
	if p, _ := c.policies.forPath(r.URL.Path); p != nil {
		for i := range p.Rules {
			if rule := &p.Rules[i]; rule.Edge && rule.AlternateURL != "" {
				return rule.AlternateURL
			}
		}
	}
	return ""
}

func withQuery(target, query string) string {
	switch {
	case query == "":
		return target
	case strings.Contains(target, "?"):
		return target + "&" + query
	}
	return target + "?" + query
}

// escapeESI keeps text that looks like ESI, such as a visitor's, from being run at the
// edge. A comment in the middle of the marker hides it, and leaves no byte of its own.
func escapeESI(text []byte) []byte {
	if !bytes.Contains(text, []byte("esi")) {
		return text
	}
	for _, opener := range []string{"<", "</", `<\/`, "<!--"} {
		text = bytes.ReplaceAll(text, []byte(opener+"esi"), []byte(opener+"e<esi:comment/>si"))
	}
	return text
}

// includeRequest returns the request that the edge would make for an include. It may share its header
// with base.
func includeRequest(base *http.Request, setCookies []string, src string) (*http.Request, error) {
	// At the edge a dollar sign could start a variable.
	resolved, err := httpmsg.Resolve(new(httpmsg.Arena), base.URL.EscapedPath(), strings.ReplaceAll(src, "$", "%24"))
	if err == nil && (resolved.Host != "" && !httpmsg.SameHost(resolved.Host, base.Host) || strings.HasPrefix(resolved.Target, "//")) {
		err = errors.New("it is not on this site")
	}
	if err != nil {
		return nil, err
	}
	r := base.WithContext(base.Context())
	if r.URL, err = url.ParseRequestURI(resolved.Target); err != nil {
		return nil, err
	}
	r.Method, r.RequestURI, r.Body, r.ContentLength, r.TransferEncoding = http.MethodGet, resolved.Target, http.NoBody, 0, nil
	r.Form, r.PostForm, r.MultipartForm = nil, nil, nil
	r.Header = without(r.Header, httpcache.IsPageOnly)
	if setCookies != nil {
		header := httpmsg.FromHTTP(r.Header).WithCookiesSet(setCookies, time.Now())
		r.Header = http.Header{}
		header.AddTo(r.Header)
	}
	return r, nil
}

func (x *exchange) renderInclude(ctx context.Context, r *http.Request, depth int) (_ *document, err error) {
	// At the edge a fragment has a connection of its own, and its panic is a failed include.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its handler panicked: %v\n%s", cause, debug.Stack())
		}
	}()
	x.includes++
	if depth > maxDepth || x.includes > maxIncludes {
		return nil, fmt.Errorf("past the limit of %d levels or %d includes", maxDepth, maxIncludes)
	}
	d, err := x.render(ctx, r, nil, depth)
	switch {
	case err != nil:
		return nil, err
	case d.status/100 != 2 || d.status == http.StatusPartialContent:
		return nil, fmt.Errorf("its handler answered %d", d.status)
	case !d.isWhole() || d.header.Get("Content-Encoding") != "":
		return nil, errors.New("its body is cut short, or compressed")
	}
	return d, nil
}
