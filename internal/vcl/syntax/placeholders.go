package syntax

import (
	"fmt"
	"regexp"
	"strings"
)

const magentoPlaceholder = `/\* \{\{ *\w+ *\}\} \*/`

// placeholders are the marks of template languages. One that is not closed on its line reaches to the line's end.
var placeholders = []struct {
	pattern *regexp.Regexp
	of      string
}{
	{regexp.MustCompile(magentoPlaceholder), "Magento's template, which bin/magento varnish:vcl:generate fills in"},
	{regexp.MustCompile(`\{\{(-| *[.$]| *(range|end|if|with|template|include|getenv|getv)\b).*?(\}\}|$)`), "a Go or Helm template"},
	{regexp.MustCompile(`\$\{.*?(\}|$)|\$\(\w+\)|\$\w*[A-Za-z]\w*`), "a shell, envsubst or a similar tool"},
	{regexp.MustCompile(`\{\{.*?(\}\}|$)|\{%.*?(%\}|$)|\{#.*?#\}`), "a template, such as Jinja's or Ansible's"},
	{regexp.MustCompile(`<%.*?(%>|$)`), "an ERB template, such as Puppet's or Chef's"},
	{regexp.MustCompile(`<\?.*?(\?>|$)|\[%.*?%\]|#\{.*?\}|%\{.*?\}|%\(\w+\)[sd]`), "a template"},
	{regexp.MustCompile(`%+[A-Za-z_][\w.-]*%+|@+[A-Za-z_][\w.-]*@+|__[A-Z][A-Z0-9_]*__|<+[A-Za-z][\w.-]*>+|\{[A-Za-z_][\w.]*\}`), "a template"},
}

var (
	endsInMagentoPlaceholder = regexp.MustCompile(magentoPlaceholder + `$`)
	jinjaComment             = regexp.MustCompile(`^\{#.{0,200}#\}`)
)

// refusePlaceholderBetween fails if a placeholder on the line of t, which is not wholly within harmless, touches the
// text from one offset to another.
func refusePlaceholderBetween(t token, from, to int, harmless token) {
	// A line may be as long as the file.
	const reach = 500
	text := t.in.text
	start := max(strings.LastIndexByte(text[:t.offset], '\n')+1, t.offset-reach)
	line, _, _ := strings.Cut(text[start:min(len(text), t.offset+reach)], "\n")
	for _, placeholder := range placeholders {
		for _, span := range placeholder.pattern.FindAllStringIndex(line, -1) {
			first, end := start+span[0], start+span[1]
			if first >= to || end <= from || first >= harmless.offset && end <= harmless.offset+len(harmless.raw) {
				continue
			}
			place := lexer{text: text, pos: Pos{t.File, 1, 1}}
			place.advance(first)
			failAt(place.pos, fmt.Sprintf("%s is an unfilled placeholder of %s: use the finished file, as Varnish gets it",
				shorten(readable(text[first:end])), placeholder.of))
		}
	}
}

// refusePlaceholder fails if a placeholder is why the grammar breaks at the current token.
func (p *parser) refusePlaceholder() {
	from, harmless := p.tok.offset-len(p.tok.gap), token{}
	if p.last.in == p.tok.in {
		from -= len(p.last.raw)
		if p.last.kind == quoted {
			harmless = p.last
		}
	}
	to := p.tok.offset + len(p.tok.raw)
	if p.tok.kind == quoted {
		to = p.tok.offset + 1
	}
	refusePlaceholderBetween(p.tok, from, to, harmless)
}

// refusePlaceholderIn is for a string that can hold none of their characters, such as an address.
func refusePlaceholderIn(t token) {
	if t.kind == quoted && strings.ContainsAny(t.value, "{$<%@_") && holdsPlaceholder(t.value) {
		refusePlaceholderBetween(t, t.offset, t.offset+len(t.raw), token{})
	}
}

func holdsPlaceholder(text string) bool {
	for _, placeholder := range placeholders {
		if placeholder.pattern.MatchString(text) {
			return true
		}
	}
	return false
}

// refuseJinjaComment fails at a "{#" that would pass for a bare block, and break the grammar far from here.
func (p *parser) refuseJinjaComment() {
	if jinjaComment.MatchString(p.tok.in.text[p.tok.offset:]) {
		p.refusePlaceholder()
	}
}

// refuseMagentoValue fails at "/* {{ grace }} */s", where the unit alone would pass for a name.
func (p *parser) refuseMagentoValue() {
	if p.tok.kind == word && endsInMagentoPlaceholder.MatchString(p.tok.gap) {
		p.refusePlaceholder()
	}
}
