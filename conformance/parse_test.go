package conformance_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestMalformedCasesGiveFileAndLine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ text, want string }{
		{"", "1: a case begins with"},
		{"# Title.\n", "1: the case is empty"},
		{"# Title.\n  | x", "2: an indented line needs a command"},
		{"# Title.\n\nget /p", "3: expected 'spec'"},
		{"# Title.\nspec", "2: expected 'spec'"},
		{head + "fetch /p", `3: unknown command "fetch"`},
		{head + "get p", "3: expected 'get TARGET'"},
		{head + "origin /p 200 slow", "3: expected 'origin PATH"},
		{head + "origin /p/", "3: write this path as /p"},
		{head + "origin /p\n  text", "4: expected a header or a body"},
		{head + "origin /p\n  \"open", "4: not a valid quoted string"},
		{head + "origin /p\n  | {{folder}}", "4: {{folder}} has no value here"},
		{head + "get /p?{{n}}", "3: {{n}} has no value here"},
		{head + "get /p", "3: the case has no 'expect'"},
		{head + "expect 200", "3: there is no response"},
		{head + "get /p\nexpect ok", "4: expected 'expect STATUS"},
		{head + "get /p\nexpect 200\n  X = 1", "5: expected a check"},
		{head + "get /p\nexpect 200\n  X ~ (", "5: error parsing regexp"},
		{head + "get /p\nexpect 200\n  X ~", "5: ~ needs a pattern"},
		{head + "received /p 0", "3: the origin has no /p"},
		{head + "origin /p\nreceived /p 0\n  no X", "4: there is no request to check"},
		{head + "origin /p\nrelease /p", "4: /p is not held"},
		{head + "finish", "3: no 'begin' is left"},
		{head + "begin /p", "3: a 'begin' has no 'finish'"},
		{head + "wait 2", "3: time: missing unit"},
		{head + "wait 2s\n  | x", "4: 'wait' takes no indented lines"},
		{head + "purge all", "3: expected 'purge [soft]"},
	} {
		if _, err := load(c.text); err == nil || !strings.HasPrefix(err.Error(), "topic/x.case:"+c.want) {
			t.Errorf("%q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestTheDocumentedCasePasses(t *testing.T) {
	t.Parallel()
	doc, err := os.ReadFile("doc.go")
	if err != nil {
		t.Fatal(err)
	}
	example := regexp.MustCompile(`//\t# .*\n(//(\t.*)?\n)+`).Find(doc)
	if example == nil {
		t.Fatal("the package comment has no case")
	}
	script := regexp.MustCompile(`(?m)^//\t?`).ReplaceAllString(string(example), "")
	for _, lineEnd := range []string{"\n", "\r\n"} {
		cases, err := load(strings.ReplaceAll(script, "\n", lineEnd))
		if err != nil {
			t.Fatal(err)
		}
		expectAllPassed(t, run(t, cases, startEdge(t)))
	}
}
