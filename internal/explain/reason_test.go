package explain

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestEveryRefusalHasWordsAndARemedy(t *testing.T) {
	source, err := os.ReadFile("../httpcache/refusal.go")
	declared := regexp.MustCompile(`Refusal = "(.+)"`).FindAllSubmatch(source, -1)
	// What is fetched without a lease is stored, so that one has an outcome's words.
	declared = slices.DeleteFunc(declared, func(match [][]byte) bool { return outcomeWords[Reason(match[1])].Remedy != "" })
	if err != nil || len(declared) != len(refusalWords) {
		t.Errorf("%d refusals are declared, and %d have words (%v)", len(declared), len(refusalWords), err)
	}
	for _, match := range declared {
		if words := Reason(match[1]).Words(); !strings.HasPrefix(words.Why, "not stored: ") || words.Remedy == "" {
			t.Errorf("%s has the words %+v", match[1], words)
		}
	}
}
