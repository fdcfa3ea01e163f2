package syntax

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// These map what Varnish 2 and 3 had to what stands for it in VCL 4.
var (
	oldSubs = map[string]string{
		"vcl_fetch": "vcl_backend_response",
		"vcl_error": "vcl_synth or vcl_backend_error",
	}
	oldNames = map[string]string{
		"req.request":         "req.method",
		"bereq.request":       "bereq.method",
		"req.backend":         "req.backend_hint",
		"req.backend.healthy": "std.healthy(req.backend_hint)",
		"obj.cacheable":       "beresp.uncacheable",
		"beresp.cacheable":    "beresp.uncacheable",
		"ban_url":             `ban("req.url ~ ...")`,
		"purge_url":           `ban("req.url ~ ...")`,
	}
	oldStatements = map[string]string{
		"remove":  "unset",
		"error":   "return (synth(status, reason))",
		"purge":   "return (purge)",
		"esi":     "set beresp.do_esi = true",
		"restart": "return (restart)",
		"pass":    "return (pass)",
		"pipe":    "return (pipe)",
		"lookup":  "return (hash)",
		"hash":    "return (lookup)",
		"fetch":   "return (fetch)",
		"deliver": "return (deliver)",
	}
)

var (
	fastlyMacro        = regexp.MustCompile(`^#(FASTLY (?i:recv|hash|hit|miss|pass|fetch|error|deliver|log)\b|--FASTLY )`)
	fastlyDeclarations = []string{"table", "penaltybox", "ratecounter", "pragma"}
	fastlyStatements   = []string{"declare", "add", "goto", "synthetic.base64"}
	// laterFastlySign finds what tells Fastly's VCL from that of Varnish 2, which it grew from.
	laterFastlySign = regexp.MustCompile(`(?m)^[ \t]*(#FASTLY \w+|declare local var\.|table \w+( \w+)? *\{)`)
)

func failAsFastly(pos Pos, sign string) {
	failAt(pos, fmt.Sprintf("%q belongs to Fastly's dialect of VCL, which is another language than Varnish's VCL 4.0 and 4.1, and cannot be read", sign))
}

// refuseFastly fails if the text shows that it is Fastly's. A file that states a version is not, whatever its comments say.
func (p *parser) refuseFastly() {
	if p.program.Version != "" {
		return
	}
	if p.fastly != nil {
		failAsFastly(*p.fastly, "#FASTLY")
	}
	ahead := *p.tok.in
	found := laterFastlySign.FindStringSubmatchIndex(ahead.text[ahead.offset:])
	if found != nil {
		sign := strings.Fields(ahead.text[ahead.offset+found[2] : ahead.offset+found[3]])[0]
		ahead.advance(found[2])
		failAsFastly(ahead.pos, sign)
	}
}

func (p *parser) refuseOld(pos Pos, old, instead string) {
	p.refusePlaceholder()
	p.refuseFastly()
	failAt(pos, fmt.Sprintf(`%q is the syntax of Varnish 3 or older, where VCL 4 has %s: upgrade the file to VCL 4 first, `+
		`as "Upgrading to Varnish 4.0" in Varnish's manual describes`, old, instead))
}

func (p *parser) refuseOldWord(replacements map[string]string) {
	instead, old := replacements[p.tok.raw]
	if old {
		p.refuseOld(p.tok.Pos, p.tok.raw, instead)
	}
}

func (p *parser) refuseForeignDeclaration() {
	switch {
	case p.tok.is("director"):
		p.refuseOld(p.tok.Pos, "director", "new name = directors.round_robin() in vcl_init")
	case slices.Contains(fastlyDeclarations, p.tok.raw):
		failAsFastly(p.tok.Pos, p.tok.raw)
	}
}

// refuseForeignStatement looks at the first word of a statement, which has been taken.
func (p *parser) refuseForeignStatement(first token) {
	instead, old := oldStatements[first.raw]
	switch {
	case old:
		p.refuseOld(first.Pos, first.raw, instead)
	case first.is("synthetic") && !p.tok.is("("):
		p.refuseOld(first.Pos, "synthetic without parentheses", `synthetic("...")`)
	case slices.Contains(fastlyStatements, first.raw):
		failAsFastly(first.Pos, first.raw)
	}
}

func (p *parser) refuseOldAction() {
	switch {
	case p.tok.is("hit_for_pass"):
		p.refuseOld(p.tok.Pos, "return (hit_for_pass)", "set beresp.uncacheable = true")
	case p.tok.is("lookup") && p.sub == "vcl_recv":
		p.refuseOld(p.tok.Pos, "return (lookup) in vcl_recv", "return (hash)")
	}
}

// refuseJuxtaposition fails if one value follows another, which was how Varnish 2 joined strings.
func (p *parser) refuseJuxtaposition() {
	variable := p.tok.kind == word && strings.Contains(p.tok.raw, ".") && !strings.Contains(p.tok.gap, "\n")
	switch {
	case p.last.kind == quoted && strings.HasSuffix(p.last.raw, `\"`) && p.tok.gap == "" && p.tok.kind != operator:
		p.fail(strayCharacter('\\'))
	case p.tok.kind != quoted && !variable:
	case p.program.Version != "":
		p.fail(`an operator or a comma is missing here: VCL 4 joins strings with "+", where Varnish 2 needed nothing`)
	default:
		p.refuseOld(p.tok.Pos, "joining strings without +", `"a" + "b"`)
	}
}
