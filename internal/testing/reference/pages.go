package reference

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Pages lists the Markdown files of the manual in the checkout at root, with the two at its top.
func Pages(t testing.TB, root string) []string {
	t.Helper()
	pages := []string{filepath.Join(root, "README.md"), filepath.Join(root, "CONTRIBUTING.md")}
	err := filepath.WalkDir(filepath.Join(root, "docs"), func(file string, _ fs.DirEntry, err error) error {
		if filepath.Ext(file) == ".md" {
			pages = append(pages, file)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return pages
}

// Block is a fenced block of code.
type Block struct {
	Page string
	// Language is the first word after the opening fence, and Options are the others.
	Language string
	Options  []string
	Text     string
}

var fenced = regexp.MustCompile("(?ms)^ *```(\\w*)([^\n]*)\n(.*?)^ *```$")

// Blocks returns a page's fenced blocks, in order.
func Blocks(t testing.TB, page string) (blocks []Block) {
	t.Helper()
	for _, match := range fenced.FindAllStringSubmatch(Read(t, page), -1) {
		blocks = append(blocks, Block{Page: page, Language: match[1], Options: strings.Fields(match[2]), Text: match[3]})
	}
	return blocks
}

// Prose returns a page without its fenced blocks.
func Prose(t testing.TB, page string) string {
	t.Helper()
	return fenced.ReplaceAllString(Read(t, page), "")
}

// Configurations returns the manual's examples of edge.yaml, which are its yaml blocks. One that is marked
// "files" names files of the reader's, and so cannot be checked as it stands.
func Configurations(t testing.TB, root string) (examples []Block) {
	t.Helper()
	for _, page := range Pages(t, root) {
		for _, block := range Blocks(t, page) {
			if block.Language == "yaml" && !slices.Contains(block.Options, "files") {
				examples = append(examples, block)
			}
		}
	}
	if len(examples) == 0 {
		t.Fatal("the manual has no yaml block")
	}
	return examples
}
