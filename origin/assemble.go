package origin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"html"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/esi-edge/edge/internal/charset"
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
	// charset is that of root, once a fragment stands in a string.
	charset charset.Charset
	root    *page

	pieces [][]byte
	length int
	// tags is the memory of the pieces that are ESI tags.
	tags []byte
	// parts are the fragments that were rendered in place.
	parts []*document
}

func newBody(x *exchange, d *document, where placement) *body {
	return &body{exchange: x, placement: where, root: d.page, pieces: make([][]byte, 0, 2*len(d.segments)-1)}
}

func (b *body) write(text []byte) { b.pieces, b.length = append(b.pieces, text), b.length+len(text) }

func (b *body) add(d *document, depth int) error {
	from, isJSON := includer{parent: d.call.Request}, false
	if len(d.segments) > 1 {
		from.setCookies, isJSON = d.header["Set-Cookie"], d.isJSON()
	}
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
			if isJSON {
				b.position = d.positionAfter(b.position, s.text)
			} else {
				b.position = jsonstring.Outside
			}
			if err := b.include(&from, s.src, depth+1); err != nil {
				return fmt.Errorf("include %s: %w", s.src, err)
			}
		}
		if b.length > maxPageBytes {
			return errTooLarge
		}
	}
	return nil
}

func (b *body) include(from *includer, src string, depth int) error {
	to, err := from.resolve(src)
	if err != nil {
		return err
	}
	if b.placement == asTags {
		// The page behind an alternate URL renders the fragment, or the edge would loop.
		uri, alternate := to.uri, b.exchange.cache.alternateFor(to.url.Path)
		if alternate != "" {
			uri = withQuery(alternate, to.url.RawQuery)
		}
		if path, _ := httpmsg.SplitTarget(alternate); path != from.parent.URL.Path {
			b.writeTag(uri)
			return nil
		}
	}
	part := from.document(&to)
	if err := b.exchange.renderInclude(part.request.Context(), part, depth); err != nil {
		return err
	}
	if b.parts == nil {
		b.parts = make([]*document, 0, len(b.root.segments)-1)
	}
	b.parts = append(b.parts, part)
	b.exchange.countReadsOf(part)
	position, escapes := b.position, b.escapes
	if position != jsonstring.Outside {
		b.escapes++
		b.charset = charset.Of(b.root.segments[0].text, b.root.header.Get("Content-Type"))
	}
	b.position = jsonstring.Outside
	err = b.add(part, depth)
	b.position, b.escapes = position, escapes
	return err
}

func (b *body) writeTag(uri string) {
	if b.tags == nil {
		b.tags = make([]byte, 0, 64*(len(b.root.segments)-1))
	}
	start := len(b.tags)
	b.tags = append(append(append(b.tags, `<esi:include src="`...), html.EscapeString(uri)...), `"/>`...)
	b.write(b.tags[start:])
}

func (p *page) isJSON() bool { return jsonstring.IsJSON(p.header.Get("Content-Type")) }

// positionAfter follows some of a page's text. Only JSON has strings to be in.
func (p *page) positionAfter(position jsonstring.Position, text []byte) jsonstring.Position {
	if !p.isJSON() {
		return jsonstring.Outside
	}
	return position.After(charset.Of(nil, p.header.Get("Content-Type")).Masked(text))
}

func (c *Cache) alternateFor(path string) string {
	if p, _ := c.policies.forPath(path); p != nil {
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
	if !hasESI(text) {
		return text
	}
	for _, opener := range []string{"<", "</", `<\/`, "<!--"} {
		text = bytes.ReplaceAll(text, []byte(opener+"esi"), []byte(opener+"e<esi:comment/>si"))
	}
	return text
}

// hasESI reports whether "esi" follows the last character of an opener, as it does not in "design".
func hasESI(text []byte) bool {
	for {
		at := bytes.Index(text, []byte("esi"))
		if at < 0 {
			return false
		}
		if at > 0 && (text[at-1] == '<' || text[at-1] == '/' || text[at-1] == '-') {
			return true
		}
		text = text[at+len("esi"):]
	}
}

func (x *exchange) renderInclude(ctx context.Context, d *document, depth int) (err error) {
	// At the edge a fragment has a connection of its own, and its panic is a failed include.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its handler panicked: %v\n%s", cause, debug.Stack())
		}
	}()
	x.includes++
	if depth > maxDepth || x.includes > maxIncludes {
		return fmt.Errorf("past the limit of %d levels or %d includes", maxDepth, maxIncludes)
	}
	switch err := x.render(ctx, d, nil, depth); {
	case err != nil:
		return err
	case d.status/100 != 2 || d.status == http.StatusPartialContent:
		return fmt.Errorf("its handler answered %d", d.status)
	case !d.isWhole() || d.header.Get("Content-Encoding") != "":
		return errors.New("its body is cut short, or compressed")
	}
	return nil
}
