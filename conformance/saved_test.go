package conformance_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding/unicode"

	"github.com/esi-edge/edge/conformance"
)

func TestCaseLoadsHoweverItIsSaved(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob("cases/*/*")
	if len(files) == 0 {
		t.Fatal("no cases")
	}
	raw, err := os.ReadFile(files[0])
	if err != nil {
		t.Fatal(err)
	}
	load := func(text string) []conformance.Case {
		cases, err := conformance.Load(fstest.MapFS{filepath.Base(files[0]): {Data: []byte(text)}})
		if err != nil || len(cases) != 1 {
			t.Fatalf("%.40q: %v", text, err)
		}
		return cases
	}
	plain := string(raw)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for _, saved := range []string{"\ufeff" + plain, wide, strings.ReplaceAll(plain, "\n", "\r\n"), strings.ReplaceAll(plain, "\n", "\r")} {
		if !reflect.DeepEqual(load(saved), load(plain)) {
			t.Errorf("%.40q loads as another case", saved)
		}
	}
}
