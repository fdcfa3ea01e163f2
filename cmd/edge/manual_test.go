package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
)

const checkout = "../../"

func TestEveryConfigurationInTheManualPassesCheck(t *testing.T) {
	t.Parallel()
	folder, args := t.TempDir(), []string{"check"}
	writeFile(t, filepath.Join(folder, "token"), "secret")
	for i, example := range reference.Configurations(t, checkout) {
		name := fmt.Sprintf("%s-%d.yaml", filepath.Base(example.Page), i)
		args = append(args, writeFile(t, filepath.Join(folder, name), example.Text))
	}
	output := expectRun(t, 0, ": ok", args...)
	if checked := strings.Count(output, ": ok"); checked != len(args)-1 {
		t.Errorf("%d of %d files are ok:\n%s", checked, len(args)-1, output)
	}
}
