package vcl

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

// purge is what a ban, a return (purge) or xkey removes. It has a URL, a pattern or IDs.
type purge struct {
	url, pattern, ids *expr.Expr
	// tagHeader is the response's header that holds the IDs, and fields are all of those that a ban tests.
	tagHeader expr.Var
	fields    []expr.Var
	// reads is the request's part in a ban's terms, with those that were left out.
	reads []expr.Var
	// isOfHost is true if it is only for the request's host, and isWidened if it lacks some term of the ban.
	isOfHost, isWidened, soft bool
	// refreshes is true of hash_always_miss.
	refreshes bool
	// why is empty unless it cannot be carried over.
	why string
}

var (
	banTerm     = regexp.MustCompile(`(?s)^\s*((?:req|obj)\.[\w.-]+)\s*(==|!=|!~|~|[<>]=?)\s*"?(.*?)"?\s*$`)
	placeholder = regexp.MustCompile("\x00\\d+\x00")
	everything  = expr.Text("^/")
)

// parseBan reads a ban's expression. A term that edge has no place for is left out, which purges more and never less.
func parseBan(ban *expr.Expr) *purge {
	p, parts := &purge{reads: ban.Vars(), why: ban.WhyUnknown()}, ban.Operands(expr.OpConcat)
	var written strings.Builder
	for i, part := range parts {
		if part.IsConstant() {
			written.WriteString(strings.ReplaceAll(part.Text, "\x00", ""))
		} else {
			written.WriteString("\x00" + strconv.Itoa(i) + "\x00")
		}
	}
	for term := range strings.SplitSeq(written.String(), "&&") {
		found := banTerm.FindStringSubmatch(term)
		if found == nil {
			p.why = "edge cannot take a ban whose terms come with the request"
			return p
		}
		var pieces []*expr.Expr
		marks := placeholder.FindAllString(found[3], -1)
		for i, literal := range placeholder.Split(found[3], -1) {
			pieces = append(pieces, expr.Text(literal))
			if i < len(marks) {
				at, _ := strconv.Atoi(strings.Trim(marks[i], "\x00"))
				pieces = append(pieces, parts[at])
			}
		}
		p.addTerm(strings.ToLower(found[1]), found[2], expr.Concat(pieces...))
	}
	if p.url == nil && p.pattern == nil && p.ids == nil {
		p.pattern = everything
	}
	return p
}

func (p *purge) addTerm(field, op string, value *expr.Expr) {
	header, isHeader := strings.CutPrefix(field, "obj.http.")
	if isHeader {
		p.fields = append(p.fields, expr.ResponseHeader(header))
	}
	switch isFirst := p.url == nil && p.pattern == nil && p.ids == nil; {
	case field == "obj.status" && value.Is(expr.Text("0")):
	case op != "==" && op != "~":
		p.isWidened = true
	case strings.HasSuffix(field, "host"):
		p.isOfHost = value.Reads(expr.Host, expr.HostName)
		p.isWidened = p.isWidened || !p.isOfHost
	case strings.HasSuffix(field, "url") && op == "==" && isFirst:
		p.url = value
	case strings.HasSuffix(field, "url") && isFirst:
		p.pattern = value
	case isHeader && !value.IsConstant() && header != "content-type" && isFirst:
		p.ids, p.tagHeader = idsIn(value), expr.ResponseHeader(header)
	default:
		p.isWidened = true
	}
}

// idsIn takes off the marks for a word's start and end that a ban needs around a tag.
func idsIn(value *expr.Expr) *expr.Expr {
	parts := value.Operands(expr.OpConcat)
	isBoundary := func(e *expr.Expr) bool { return e.IsConstant() && strings.Trim(e.Text, `()^$|,\sbW[] `) == "" }
	if isBoundary(parts[0]) {
		parts = parts[1:]
	}
	if isBoundary(parts[len(parts)-1]) {
		parts = parts[:len(parts)-1]
	}
	return expr.Concat(parts...)
}
