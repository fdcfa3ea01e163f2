package syntax

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"
	"time"
	"unicode/utf8"
)

func mustParse(t *testing.T, text string) *Program {
	t.Helper()
	program, err := parseText(text)
	if err != nil {
		t.Fatalf("%.200s: %v", text, err)
	}
	return program
}

func at(line, column int, text string, comment ...string) Source {
	return Source{Pos{"a.vcl", line, column}, text, comment}
}

func TestDeclarations(t *testing.T) {
	t.Parallel()
	got := mustParse(t, `vcl 4.0;
import a as b from "c";
# Too far.

## One,
// two.
backend web { # Not above.
  .probe = { .request = "a" "b"; }
  /*
   * Three.
   */
  .port = 80;
}
backend off none;
acl staff +pedantic { !"10.0.0.0"/8; ("::1/128"); "a"; }
C{ x }C`)
	want := &Program{
		Version: "4.0",
		Imports: []*Import{{at(2, 1, `import a as b from "c";`), "a", "b"}},
		Backends: []*Backend{
			{
				Source: at(7, 1, "backend web", "One,", "two."), Name: "web",
				Fields: []*Field{{at(12, 3, ".port = 80;", "Three."), "port", []Expr{Int(80)}}},
				Probe: &Probe{Source: at(8, 3, ".probe ="), Fields: []*Field{
					{at(8, 14, `.request = "a" "b";`), "request", []Expr{String("a"), String("b")}},
				}},
			},
			{Source: at(14, 1, "backend off none;"), Name: "off", None: true},
		},
		ACLs: []*ACL{{at(15, 1, "acl staff +pedantic"), "staff", []*ACLEntry{
			{at(15, 23, `!"10.0.0.0"/8;`), "10.0.0.0", 8, true, false},
			{at(15, 38, `("::1/128");`), "::1", 128, false, true},
			{at(15, 51, `"a";`), "a", -1, false, false},
		}}},
		InlineC: []*InlineC{{at(16, 1, "C{ x }C"), " x "}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestStatements(t *testing.T) {
	t.Parallel()
	got := mustParse(t, `sub a {
if (x) { return; }
# Why.
else if (y) { { unset z; } } else { call b; }
set x +=
  1;
new o = m.f();
o.g(); return (synth(1));
}
sub b { }`)
	want := []Stmt{
		&If{at(2, 1, "if (x)"), Name("x"), []Stmt{&Return{Source: at(2, 10, "return;")}}, []Stmt{
			&If{at(4, 1, "else if (y)", "Why."), Name("y"), []Stmt{&Unset{at(4, 17, "unset z;"), "z"}}, []Stmt{&CallSub{at(4, 37, "call b;"), "b"}}},
		}},
		&Set{at(5, 1, "set x +=\n  1;"), "x", "+=", Int(1)},
		&New{at(7, 1, "new o = m.f();"), "o", &Call{Func: "m.f"}},
		&Do{at(8, 1, "o.g();"), &Call{Func: "o.g"}},
		&Return{at(8, 8, "return (synth(1));"), "synth", []Expr{Int(1)}},
	}
	if got.Version != "" || !reflect.DeepEqual(got.Subs[0], &Sub{at(1, 1, "sub a"), "a", want}) {
		t.Errorf("got version %q and %+v", got.Version, got.Subs[0])
	}
}

func TestExpressions(t *testing.T) {
	t.Parallel()
	a, b, c := Name("a"), Name("b"), Name("c")
	for text, want := range map[string]Expr{
		`a || b && c`:      &Binary{"||", a, &Binary{"&&", b, c}},
		`(a || b) && c`:    &Binary{"&&", &Binary{"||", a, b}, c},
		`!a ~ b && c`:      &Binary{"&&", &Not{&Binary{"~", a, b}}, c},
		`a - b - c`:        &Binary{"-", &Binary{"-", a, b}, c},
		`a + b * c >= 1`:   &Binary{">=", &Binary{"+", a, &Binary{"*", b, c}}, Int(1)},
		`a -1`:             &Binary{"-", a, Int(1)},
		`-a + b`:           &Binary{"*", &Binary{"+", a, b}, Int(-1)},
		`a-1`:              Name("a-1"),
		`req.http."a.b"`:   Name("req.http.a.b"),
		`- 010`:            Int(-10),
		`1.5e2`:            Real(150),
		`1.5 m`:            Duration(90 * time.Second),
		`-1ms`:             Duration(-time.Millisecond),
		`1000y`:            Duration(1<<63 - 1024),
		`2 KB`:             Bytes(2048),
		`:YQ==:`:           Blob("YQ=="),
		`"a\.%20"`:         String(`a\.%20`),
		"{\"a\"\r\n\"}":    String("a\"\n"),
		`"""a"b"""`:        String(`a"b`),
		`m.f(a, b = c)`:    &Call{Func: "m.f", Args: []Arg{{"", a}, {"b", c}}},
		`f().upper().g(a)`: &Call{&Call{Receiver: &Call{Func: "f"}, Func: "upper"}, "g", []Arg{{"", a}}},
	} {
		if got := mustParse(t, inRecv("set x = "+text+";")).Subs[0].Body[0].(*Set).Value; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, want %#v", text, got, want)
		}
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	nested := func(open, inner, closer string, n int) string {
		return strings.Repeat(open, n) + inner + strings.Repeat(closer, n)
	}
	calls := func(n int) (text string) {
		for i := range n {
			text = fmt.Sprintf("sub s%d { call s%d; call s%[2]d; }\n", i, i+1) + text
		}
		return text + fmt.Sprintf("sub s%d { }", n)
	}
	for _, test := range []struct {
		text func(n int) string
		most int
		want string
	}{
		{func(n int) string { return "sub a " + nested("{", "", "}", n) }, 100, "nested more than 100 deep"},
		{func(n int) string { return inRecv(nested("if (a) {", "", "}", n-1)) }, 100, "nested more than 100 deep"},
		{func(n int) string { return inRecv("set a = " + nested("(", "1", ")", n-1) + ";") }, 100, "nested more than 100 deep"},
		{func(n int) string { return inRecv("set a = " + nested("-", "b", "", n-1) + ";") }, 100, "nested more than 100 deep"},
		{func(n int) string { return inRecv(nested("f(", "", ")", n-1) + ";") }, 100, "nested more than 100 deep"},
		{calls, 100, "calls are nested more than 100 deep"},
		{func(n int) string { return inRecv("if (a) {}" + strings.Repeat(" elsif (a) {}", n-1)) }, 20000, "more than 20000 branches"},
		{func(n int) string { return inRecv("if (a" + strings.Repeat(" || a", n) + ") {}") }, 20000, "more than 20000 operators"},
		{func(n int) string { return "#" + strings.Repeat(" ", n-1) }, 8 << 20, "larger than 8 MiB"},
	} {
		mustParse(t, test.text(test.most))
		if _, err := parseText(test.text(test.most + 1)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}

// FuzzParse has its files in memory, so that no include can reach the disk.
func FuzzParse(f *testing.F) {
	for _, text := range accepted {
		f.Add(preamble+text, "")
	}
	for _, table := range []map[string]string{refused, templates} {
		for marked := range table {
			f.Add(strings.Replace(marked, "|", "", 1), "")
		}
	}
	f.Add(`sub a { include "/etc/b.vcl"; } include +glob "*/c*";`, "vcl 4.0; # caf\xe9\r\nset a = 1;")
	f.Fuzz(func(t *testing.T, top, included string) {
		program, err := parse(fstest.MapFS{"a.vcl": {Data: []byte(top)}, "b.vcl": {Data: []byte(included)}, "d/c.vcl": {}}, "a.vcl")
		if err != nil {
			mistake, placed := errors.AsType[*Error](err)
			if !placed || mistake.Line < 1 || mistake.Column < 1 || !utf8.ValidString(mistake.Message) {
				t.Fatalf("%q", err)
			}
			return
		}
		// The text of a statement without a block is that statement.
		for _, sub := range program.Subs {
			for _, statement := range sub.Body {
				set, ok := statement.(*Set)
				if !ok {
					continue
				}
				again := mustParse(t, "sub a { "+set.Text+" }").Subs[0].Body[0].(*Set)
				if again.Target != set.Target || !reflect.DeepEqual(again.Value, set.Value) {
					t.Fatalf("%s reads as %+v, and was %+v", set.Text, again, set)
				}
			}
		}
	})
}
