//go:build peers

package pcre

import (
	"flag"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the generated patterns")
	rounds = flag.Int("patterns", 1500, "how many patterns each test generates")
)

// askPCRE returns, for each subject, the lines in which pcre2test shows the groups of its match. It returns nil for a
// pattern that PCRE2 refuses.
func askPCRE(t *testing.T, patterns, subjects []string) [][][]string {
	t.Helper()
	var lines, input strings.Builder
	input.WriteString("#subject ovector=99\n")
	for _, subject := range subjects {
		// The last backslash lets a subject be empty.
		lines.WriteString("    " + regexp.MustCompile(`[^A-Za-z/]`).ReplaceAllStringFunc(subject, func(c string) string {
			return strings.ReplaceAll(fmt.Sprintf(" % x", c), " ", `\x`)
		}) + "\\\n")
	}
	for _, pattern := range patterns {
		// The optimizations of some releases change results.
		fmt.Fprintf(&input, "/%x/hex,aftertext,no_auto_possess,no_start_optimize,no_dotstar_anchor\n%s\n", pattern, &lines)
	}
	command := exec.CommandContext(t.Context(), "pcre2test", "-q")
	command.Stdin = strings.NewReader(input.String())
	output, err := command.Output()
	if err != nil {
		t.Fatalf("pcre2test, of the package pcre2-utils: %v", err)
	}
	var answers [][][]string
	for block := range strings.SplitSeq(strings.TrimSuffix(string(output), "\n\n"), "\n\n") {
		parts := strings.Split(block, "\n    ")
		var answer [][]string
		if !strings.Contains(parts[0], "\nFailed") {
			for _, part := range parts[1:] {
				answer = append(answer, strings.Split(part, "\n")[1:])
			}
		}
		answers = append(answers, answer)
	}
	if len(answers) != len(patterns) {
		t.Fatalf("%d answers for %d patterns", len(answers), len(patterns))
	}
	return answers
}

// shown is a match of Go's as pcre2test would print it.
func shown(pattern *regexp.Regexp, subject string) []string {
	spans := pattern.FindStringSubmatchIndex(subject)
	if spans == nil {
		return []string{"No match"}
	}
	for spans[len(spans)-1] < 0 {
		spans = spans[:len(spans)-2]
	}
	escape := strings.NewReplacer("\t", `\x09`, "\x1b", `\x1b`).Replace
	lines := []string{" 0: " + escape(subject[spans[0]:spans[1]]), " 0+ " + escape(subject[spans[1]:])}
	for i := 2; i < len(spans); i += 2 {
		text := "<unset>"
		if spans[i] >= 0 {
			text = escape(subject[spans[i]:spans[i+1]])
		}
		lines = append(lines, fmt.Sprintf("%2d: %s", i/2, text))
	}
	return lines
}

// compare checks what the package makes of each pattern, and returns how many it has taken.
func compare(t *testing.T, patterns, subjects []string) (taken int) {
	t.Helper()
	// PCRE2 refuses a hyphen beside a set, which its forerunner took as a member.
	olderSyntax := regexp.MustCompile(`(\\[dswhvDSWHV]|:\])-|-(\\[QE])*(\\[dswhvDSWHV]|\[:)`)
	for batch := range slices.Chunk(patterns, 200) {
		for i, answers := range askPCRE(t, batch, subjects) {
			clauses, err := Condition(batch[i])
			switch {
			case err != nil && answers != nil && strings.Contains(err.Error(), "malformed"):
				t.Errorf("%s: PCRE2 takes what is called %v", batch[i], err)
			case err == nil && answers == nil && !olderSyntax.MatchString(batch[i]):
				t.Errorf("%s: PCRE2 refuses what became %q", batch[i], clauses)
			case err == nil && answers != nil:
				taken++
				compareOne(t, batch[i], clauses, subjects, answers)
			}
		}
	}
	t.Logf("compared %d of %d patterns on %d subjects", taken, len(patterns), len(subjects))
	return taken
}

func compareOne(t *testing.T, pattern string, clauses []Clause, subjects []string, answers [][]string) {
	t.Helper()
	translated, err := Translate(pattern)
	test, compiled := holds(clauses), regexp.MustCompile(translated)
	for i, subject := range subjects {
		if test(subject) != (answers[i][0] != "No match") {
			t.Errorf("%s as %q on %q: PCRE2 says %q", pattern, clauses, subject, answers[i])
			return
		}
		if err == nil && !slices.Equal(shown(compiled, subject), answers[i]) {
			t.Errorf("%s as %s on %q: got %q, and PCRE2 %q", pattern, translated, subject, shown(compiled, subject), answers[i])
			return
		}
	}
}

func TestPeersAgreeOnGeneratedPatterns(t *testing.T) {
	t.Parallel()
	short := everySubject("abA/", 4)
	notation := everySubject("aAb-1 {}", 2)
	for c := byte(' '); c <= '~'; c++ {
		notation = append(notation, string(c), "a"+string(c))
	}
	notation = append(notation, "\t", "\x1b", "a{1}", "a{1,2}", "aaa")
	for name, test := range map[string]struct {
		generate func() string
		subjects []string
	}{
		"plain":       {newGenerator(*seed, "(").pattern, short},
		"atomic":      {newGenerator(*seed, "(?>", "possessive").pattern, short},
		"lookaheads":  {newGenerator(*seed, "(?=", "(?!", "(?!", "tempered").pattern, short},
		"lookarounds": {newGenerator(*seed, "(?=", "(?!", "(?<=", "(?<!", "(?<!", "possessive").pattern, short},
		"notation":    {newGenerator(*seed).scramble, notation},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			patterns := make([]string, *rounds)
			for i := range patterns {
				patterns[i] = test.generate()
			}
			if taken := compare(t, patterns, test.subjects); taken < len(patterns)/4 {
				t.Errorf("only %d patterns were taken", taken)
			}
		})
	}
}

func TestPeersAgreeOnTheTables(t *testing.T) {
	t.Parallel()
	var patterns, subjects []string
	for _, test := range conditions {
		patterns, subjects = append(patterns, test.pattern), slices.Concat(subjects, test.yes, test.no)
	}
	for pattern := range translations {
		patterns = append(patterns, pattern)
	}
	compare(t, slices.Concat(patterns, unchanged), subjects)
}
