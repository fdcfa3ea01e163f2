package reference_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
)

var (
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors makes a name of each heading, as GitHub does.
func anchors(t *testing.T, page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(reference.Prose(t, page), -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

type destination struct{ file, anchor string }

// linksOf returns where a page's links lead within the checkout.
func linksOf(t *testing.T, page string) (found []destination) {
	for _, match := range linkTarget.FindAllStringSubmatch(reference.Prose(t, page), -1) {
		switch file, anchor, _ := strings.Cut(match[1], "#"); {
		case strings.Contains(file, "://"):
		case file == "":
			found = append(found, destination{page, anchor})
		default:
			found = append(found, destination{filepath.Join(filepath.Dir(page), file), anchor})
		}
	}
	return found
}

func TestEveryLinkLeadsToAFileAndHeading(t *testing.T) {
	t.Parallel()
	for _, page := range reference.Pages(t, root) {
		for _, to := range linksOf(t, page) {
			if _, err := os.Stat(to.file); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if to.anchor != "" && !slices.Contains(anchors(t, to.file), to.anchor) {
				t.Errorf("%s: %s has no heading #%s", page, to.file, to.anchor)
			}
		}
	}
}

func TestTheMapListsEveryPage(t *testing.T) {
	t.Parallel()
	docs := filepath.Join(root, "docs")
	theMap := filepath.Join(docs, "README.md")
	listed := linksOf(t, theMap)
	for _, page := range reference.Pages(t, root) {
		if strings.HasPrefix(page, docs) && page != theMap && !slices.Contains(listed, destination{file: page}) {
			t.Errorf("%s has no link to %s", theMap, page)
		}
	}
}

// Comments, conformance cases and deployment files name pages by their path from the top.
func TestPagesThatTheSourceNamesExist(t *testing.T) {
	t.Parallel()
	mention := regexp.MustCompile(`\bdocs/[\w/-]+\.md`)
	err := filepath.WalkDir(root, func(file string, entry os.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == ".git" && entry.IsDir(), entry.Name() == "node_modules":
			return filepath.SkipDir
		case !slices.Contains([]string{".go", ".case", ".yaml", ".yml", ".service"}, filepath.Ext(file)):
			return nil
		}
		for _, page := range mention.FindAllString(reference.Read(t, file), -1) {
			if _, err := os.Stat(root + page); err != nil {
				t.Errorf("%s names %s, which does not exist", file, page)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
