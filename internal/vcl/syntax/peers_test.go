//go:build peers

package syntax

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestPeersAgreeOnWhatIsVCL(t *testing.T) {
	t.Parallel()
	texts := slices.Clone(accepted)
	for marked := range refused {
		texts = append(texts, strings.Replace(marked, "|", "", 1))
	}
	for _, text := range texts {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			folder := t.TempDir()
			file := filepath.Join(folder, "a.vcl")
			if err := os.WriteFile(file, []byte(preamble+text+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			output, refusal := exec.CommandContext(t.Context(), "varnishd", "-C", "-j", "none", "-n", filepath.Join(folder, "work"),
				"-p", "vcc_allow_inline_c=on", "-p", "vcc_err_unref=off", "-f", file).CombinedOutput()
			if _, ran := errors.AsType[*exec.ExitError](refusal); refusal != nil && !ran {
				t.Fatal(refusal)
			}
			if _, err := Parse(file); (err == nil) != (refusal == nil) {
				t.Errorf("%s\nParse: %v\nvarnishd: %v\n%.400s", text, err, refusal, output)
			}
		})
	}
}
