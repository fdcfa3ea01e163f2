package conformance

import (
	"errors"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

func parse(file, text string) (Case, error) {
	p := parser{Case: Case{Name: strings.TrimSuffix(file, extension)}, held: map[string]bool{}, declared: map[string]bool{}}
	if err := p.read(text); err != nil {
		fault := atLine(1, err)
		return Case{}, fmt.Errorf("%s:%d: %w", file, fault.line, fault.error)
	}
	return p.Case, nil
}

// parser also follows the script, to refuse one that could not run or could not fail.
type parser struct {
	Case
	declared, held    map[string]bool
	begun             int
	answered, expects bool
}

func (p *parser) read(text string) error {
	first, _, _ := strings.Cut(text, "\n")
	title, ok := strings.CutPrefix(strings.TrimSpace(first), "# ")
	if !ok {
		return errors.New("a case begins with '# ' and a title")
	}
	blocks, err := splitBlocks(text)
	if err != nil {
		return err
	}
	if len(blocks) == 0 {
		return errors.New("the case is empty")
	}
	head := blocks[0]
	p.Title, p.Kind, p.Source = title, Kind(head.verb), strings.Join(head.args, " ")
	if !slices.Contains([]Kind{Spec, Dialect, Promise}, p.Kind) || p.Source == "" || head.detail != nil {
		return lineError{head.line, errors.New("expected 'spec', 'dialect' or 'promise', and a source, on one line")}
	}
	for _, b := range blocks[1:] {
		a, err := p.command(b)
		if err != nil {
			return atLine(b.line, err)
		}
		p.steps = append(p.steps, step{b.line, a})
	}
	last := blocks[len(blocks)-1].line
	if p.begun > 0 {
		return lineError{last, errors.New("a 'begin' has no 'finish'")}
	}
	if !p.expects {
		return lineError{last, errors.New("the case has no 'expect'")}
	}
	return nil
}

// syntax is the form of a command's arguments.
type syntax struct {
	usage     string
	pattern   *regexp.Regexp
	hasDetail bool
}

var (
	originSyntax  = syntax{"PATH [STATUS] [gzip] [hold] [drip] [cut] [hangup]", regexp.MustCompile(`^/[^ ?]*( [2-5]\d\d)?( (gzip|hold|drip|cut|hangup))*$`), true}
	requestSyntax = syntax{"TARGET", regexp.MustCompile(`^/\S*$`), true}
	commands      = map[string]syntax{
		"origin": originSyntax, "template": originSyntax,
		"get": requestSyntax, "head": requestSyntax, "post": requestSyntax, "begin": requestSyntax,
		"finish":   {"", regexp.MustCompile(`^$`), false},
		"expect":   {"STATUS|LOW-HIGH|failure", regexp.MustCompile(`^([2-5]\d\d(-[2-5]\d\d)?|failure)$`), true},
		"received": {"PATH [COUNT]", regexp.MustCompile(`^/[^ ?]*( \d{1,6})?$`), true},
		"await":    {"PATH COUNT", regexp.MustCompile(`^/[^ ?]* [1-9]\d{0,5}$`), false},
		"release":  {"PATH", regexp.MustCompile(`^/[^ ?]*$`), false},
		"wait":     {"DURATION", regexp.MustCompile(`^\d\S*$`), false},
		"purge":    {"[soft] id|url|prefix VALUE...", regexp.MustCompile(`^(soft )?(id|url|prefix)( \S+)+$`), false},
	}
)

func (b block) checkSyntax() error {
	s, ok := commands[b.verb]
	args := strings.Join(b.args, " ")
	switch {
	case !ok:
		return fmt.Errorf("unknown command %q", b.verb)
	case !s.pattern.MatchString(args):
		return fmt.Errorf("expected '%s'", strings.TrimSpace(b.verb+" "+s.usage))
	case !s.hasDetail && b.detail != nil:
		return lineError{b.detail[0].number, fmt.Errorf("'%s' takes no indented lines", b.verb)}
	}
	for _, l := range b.detail {
		if err := checkPlaceholders(l, s == originSyntax); err != nil {
			return err
		}
	}
	return checkPlaceholders(line{b.line, args}, false)
}

func (p *parser) command(b block) (action, error) {
	if err := b.checkSyntax(); err != nil {
		return nil, err
	}
	switch b.verb {
	case "origin", "template":
		return p.answer(b)
	case "get", "head", "post":
		m, err := parseMessage(b.detail)
		p.answered = true
		return request{strings.ToUpper(b.verb), b.args[0], m}, err
	case "begin":
		m, err := parseMessage(b.detail)
		p.begun++
		return begin{request{http.MethodGet, b.args[0], m}}, err
	case "finish":
		p.begun--
		if p.begun < 0 {
			return nil, errors.New("no 'begin' is left to finish")
		}
		p.answered = true
		return finish{}, nil
	case "expect":
		return p.expect(b)
	case "received", "await":
		return p.received(b)
	case "release":
		if !p.held[b.args[0]] {
			return nil, fmt.Errorf("%s is not held", b.args[0])
		}
		delete(p.held, b.args[0])
		return release(b.args[0]), nil
	case "wait":
		d, err := time.ParseDuration(b.args[0])
		return wait(d), err
	default:
		return parsePurge(b.args), nil
	}
}

func (p *parser) answer(b block) (action, error) {
	if clean := path.Clean(b.args[0]); clean != b.args[0] {
		return nil, fmt.Errorf("write this path as %s", clean)
	}
	m, err := parseMessage(b.detail)
	if err != nil {
		return nil, err
	}
	if b.verb == "template" {
		// On one line, since some proxies read only the first.
		m.header.Set("Surrogate-Control", strings.Join(append(m.header.Values("Surrogate-Control"), `content="ESI/1.0"`), ", "))
	}
	if m.header.Get("Content-Type") == "" {
		m.header.Set("Content-Type", "text/html")
	}
	has := func(option string) bool { return slices.Contains(b.args, option) }
	a := answer{path: b.args[0], status: http.StatusOK, message: m, gzip: has("gzip"), hold: has("hold"), drip: has("drip"), cut: has("cut"), hangup: has("hangup")}
	if len(b.args) > 1 && number(b.args[1]) != 0 {
		a.status = number(b.args[1])
	}
	p.declared[a.path] = true
	p.held[a.path] = p.held[a.path] || a.hold
	return a, nil
}

func (p *parser) expect(b block) (action, error) {
	if !p.answered {
		return nil, errors.New("there is no response to expect anything of")
	}
	checks, err := parseChecks(b.detail)
	if err != nil {
		return nil, err
	}
	p.expects = true
	e := expect{wanted: b.args[0], checks: checks}
	switch low, high, isRange := strings.Cut(e.wanted, "-"); {
	case e.wanted == "failure":
		e.low, e.high, e.mayBreak = 500, 599, true
	case isRange:
		e.low, e.high = number(low), number(high)
	default:
		e.low, e.high = number(low), number(low)
	}
	return e, nil
}

func (p *parser) received(b block) (action, error) {
	path := b.args[0]
	if !p.declared[path] { // or a slip of the pen would make "received PATH 0" always true
		return nil, fmt.Errorf("the origin has no %s", path)
	}
	if b.verb == "await" {
		return await{path, number(b.args[1])}, nil
	}
	checks, err := parseChecks(b.detail)
	r := received{path, anyCount, checks}
	if len(b.args) > 1 {
		r.count = number(b.args[1])
	}
	if r.count == 0 && len(checks) > 0 {
		return nil, errors.New("there is no request to check")
	}
	return r, err
}

func parsePurge(args []string) purge {
	if args[0] == "soft" {
		return purge{true, args[1], args[2:]}
	}
	return purge{false, args[0], args[1:]}
}

// number is 0 for anything but digits.
func number(word string) int {
	n, _ := strconv.Atoi(word)
	return n
}
