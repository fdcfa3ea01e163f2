package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
)

const checkout = "../../"

// translations returns the last cell of each row in the tables that translate VCL, as a whole file.
func translations(t *testing.T) (examples []reference.Block) {
	const page = checkout + "docs/guides/varnish.md"
	row := regexp.MustCompile("^\\| `.*\\| `([a-z_]+: [^`]*|- [^`]*)` \\|$")
	forms := map[string]string{
		"## At the top level": "%s", "## Under `routes`": "routes:\n%s", "## Under `defaults`, or in a route": "defaults: {%s}",
	}
	var form string
	for line := range strings.SplitSeq(reference.Read(t, page), "\n") {
		if strings.HasPrefix(line, "## ") {
			form = forms[line]
		}
		if cell := row.FindStringSubmatch(line); cell != nil {
			examples = append(examples, reference.Block{Page: page, Text: fmt.Sprintf(form, cell[1])})
		}
	}
	if len(examples) == 0 {
		t.Fatalf("%s translates nothing", page)
	}
	return examples
}

func TestEveryConfigurationInTheManualPassesCheck(t *testing.T) {
	t.Parallel()
	folder, args := t.TempDir(), []string{"check"}
	writeFile(t, filepath.Join(folder, "token"), "secret")
	for i, example := range append(reference.Configurations(t, checkout), translations(t)...) {
		name := fmt.Sprintf("%s-%d.yaml", filepath.Base(example.Page), i)
		args = append(args, writeFile(t, filepath.Join(folder, name), example.Text))
	}
	output := expectRun(t, 0, ": ok", args...)
	if checked := strings.Count(output, ": ok"); checked != len(args)-1 {
		t.Errorf("%d of %d files are ok:\n%s", checked, len(args)-1, output)
	}
}
