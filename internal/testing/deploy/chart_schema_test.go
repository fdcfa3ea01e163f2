package deploy_test

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
)

// The chart checks its value config against a copy of edge's own schema, since Helm reads no file
// outside a chart. A typo then stops an upgrade before that has stopped a pod.
func TestTheChartKnowsEveryKey(t *testing.T) {
	t.Parallel()
	const file, start = "deploy/helm/edge/values.schema.json", "\n  \"definitions\": {\n"
	// Without its prose, the copy changes only when a key does.
	prose := regexp.MustCompile(`(?m)^ *"(\$schema|\$comment|title|description|default|patternErrorMessage)": .*[^{\[\n]\n`)
	bare := prose.ReplaceAllString(read(t, "docs/edge.schema.json"), "")
	bare = regexp.MustCompile(`,(\n *\})`).ReplaceAllString(bare, "$1")

	var top, definitions map[string]json.RawMessage
	must(t, json.Unmarshal([]byte(bare), &top))
	must(t, json.Unmarshal(top["definitions"], &definitions))
	delete(top, "definitions")
	definitions["Config"] = compact(t, top)
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(definitions)) {
		lines = append(lines, `    "`+name+`": `+string(compact(t, definitions[name])))
	}

	written, _, _ := strings.Cut(read(t, file), start)
	reference.Generated(t, "../../../"+file, written+start+strings.Join(lines, ",\n")+"\n  }\n}\n", "./internal/testing/deploy")
}

func compact[T any](t *testing.T, value T) []byte {
	t.Helper()
	text, err := json.Marshal(value)
	must(t, err)
	return text
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
