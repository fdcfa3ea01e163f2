package cachespec

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/esi-edge/edge/origin"
)

// ErrNotCachespec is wrapped by the error for a file that does not start with a cache element.
var ErrNotCachespec = errors.New("not a cachespec")

// Options supplies what WebSphere would find in the rest of the application.
type Options struct {
	// ContextRoot, such as "/shop", goes before every path in the file and in Servlets.
	ContextRoot string
	// Servlets gives the path of each servlet that the file names by its class. The keys are
	// class names without ".class". A path may end in "/*", as in web.xml.
	Servlets map[string]string

	// These stand in for the Java classes that idgenerator, metadatagenerator and
	// invalidationgenerator elements name.
	IDGenerators           map[string]func(*origin.Call) (key string, matches bool)
	MetadataGenerators     map[string]func(*origin.Call, *origin.Terms)
	InvalidationGenerators map[string]func(*origin.Call) []string
}

// Spec is what a file says.
type Spec struct {
	// Policies come from the entries outside any cache-instance.
	Policies []origin.Policy
	// Instances holds the policies of each cache-instance, by its name.
	Instances map[string][]origin.Policy
	// Warnings are in the order of their lines.
	Warnings []Warning
}

// Warning is something in a file that does not work here as it is written.
type Warning struct {
	File string
	Line int
	// Entry is the first name of the cache-entry, as written. It is empty outside one.
	Entry   string
	Message string
}

// String returns the warning as "file:line: warning: entry: message".
func (w Warning) String() string {
	if w.Entry == "" {
		return fmt.Sprintf("%s:%d: warning: %s", w.File, w.Line, w.Message)
	}
	return fmt.Sprintf("%s:%d: warning: %s: %s", w.File, w.Line, w.Entry, w.Message)
}

// Load reads a file, of 16 MB at most.
func Load(file string, opts Options) (*Spec, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, fmt.Errorf("loading a cachespec: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("loading a cachespec: %w", err)
	}
	return Parse(file, data, opts)
}

// Parse is [Load] for a file in memory. The name is used in errors and warnings.
func Parse(name string, data []byte, opts Options) (*Spec, error) {
	l := &loader{opts: opts, file: name, lostBases: map[string]int{}}
	root := l.parseXML(data)
	if l.err != nil {
		return nil, l.err
	}
	spec := l.spec(root)
	if l.err != nil {
		return nil, l.err
	}
	spec.Warnings = l.warnings
	slices.SortStableFunc(spec.Warnings, func(a, b Warning) int { return cmp.Compare(a.Line, b.Line) })
	return spec, nil
}

// loader is the state of one Parse. It keeps the first error, so that the functions that
// translate elements need not hand one up.
type loader struct {
	opts     Options
	file     string
	current  *entry // the one being translated, if any
	warnings []Warning
	err      error
	// lostBases has the line of an invalidation that will never fire, by its base.
	lostBases map[string]int
}

func (l *loader) fail(line int, format string, args ...any) {
	if l.err == nil {
		l.err = fmt.Errorf("%s:%d: %w", l.file, line, fmt.Errorf(format, args...))
	}
}

func (l *loader) warn(line int, format string, args ...any) {
	w := Warning{File: l.file, Line: line, Message: fmt.Sprintf(format, args...)}
	if l.current != nil {
		w.Entry = l.current.label
	}
	l.warnings = append(l.warnings, w)
}
