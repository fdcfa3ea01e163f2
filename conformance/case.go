package conformance

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/textfile"
)

// Kind says where the behaviour that a case checks is required.
type Kind string

const (
	// Spec is required by ESI 1.0 or the Edge Architecture Specification.
	Spec Kind = "spec"
	// Dialect is part of Akamai's extensions to ESI.
	Dialect Kind = "dialect"
	// Promise is edge's own. A proxy that fails it may well conform to the specifications.
	Promise Kind = "promise"
)

// Case is one script. Get cases from [Cases] or [Load].
type Case struct {
	// Name is the file's path without ".case", such as "include/basic".
	Name string `json:"name"`
	// Title is the comment that the file begins with.
	Title string `json:"title"`
	Kind  Kind   `json:"kind"`
	// Source is the section of the specification, or the page that makes the promise.
	Source string `json:"source"`

	steps []step
}

const extension = ".case"

//go:embed cases
var builtIn embed.FS

// Cases returns the built-in cases, folder by folder.
func Cases() ([]Case, error) {
	files, err := fs.Sub(builtIn, "cases")
	if err != nil {
		return nil, err
	}
	return Load(files)
}

// Load reads every ".case" file in files. Its error names the file and line of the first
// fault in each.
func Load(files fs.FS) ([]Case, error) {
	var cases []Case
	var faults []error
	err := fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !strings.HasSuffix(path, extension) {
			return err
		}
		text, err := fs.ReadFile(files, path)
		if err != nil {
			return err
		}
		var c Case
		if text, err = textfile.Decode(path, text); err == nil {
			c, err = parse(path, string(text))
		}
		cases, faults = append(cases, c), append(faults, err)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("reading cases: %w", err)
	}
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	return cases, nil
}

func (c Case) purges() bool {
	return slices.ContainsFunc(c.steps, func(s step) bool {
		_, ok := s.action.(purge)
		return ok
	})
}
