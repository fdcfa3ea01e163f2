package syntax

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/esi-edge/edge/internal/textfile"
)

// hostFiles takes paths as the operating system does, which [os.DirFS] would not.
type hostFiles struct{}

func (hostFiles) Open(name string) (fs.File, error)          { return os.Open(name) }
func (hostFiles) Stat(name string) (fs.FileInfo, error)      { return os.Stat(name) }
func (hostFiles) ReadDir(name string) ([]fs.DirEntry, error) { return os.ReadDir(name) }

// loader finds and reads the files of one program.
type loader struct {
	files        fs.FS
	top          string
	bytes, count int
}

// open reads a file for the one that includes it, which is nil for the top file.
func (l *loader) open(path string, from *lexer) (*lexer, error) {
	// Opening a named pipe would wait for a writer, so the kind of file is asked first.
	info, err := fs.Stat(l.files, path)
	if err != nil {
		return nil, err
	}
	opened := &lexer{info: info, pos: Pos{path, 1, 1}, from: from}
	if from != nil {
		opened.depth = from.depth + 1
		l.count++
	}
	switch {
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	case from.isWithin(path, info):
		return nil, fmt.Errorf("the includes form a cycle: %s", opened.trail())
	case opened.depth > maxIncludeDepth:
		return nil, fmt.Errorf("includes are nested more than %d deep", maxIncludeDepth)
	case l.count > maxIncludes:
		return nil, fmt.Errorf("there are more than %d includes", maxIncludes)
	}
	opened.text, err = l.read(path)
	return opened, err
}

func (l *loader) read(path string) (string, error) {
	file, err := l.files.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, int64(maxBytes-l.bytes+1)))
	if err != nil {
		return "", err
	}
	l.bytes += len(raw)
	if l.bytes > maxBytes {
		return "", fmt.Errorf("with %s, the VCL is larger than %d MiB", path, maxBytes>>20)
	}
	if textfile.WideEncoding(raw) == nil {
		raw = markStrayBytes(raw)
	}
	text, err := textfile.Decode(path, raw)
	return string(text), err
}

// isWithin reports whether a file is this one, or one of those that led here.
func (l *lexer) isWithin(path string, info fs.FileInfo) bool {
	for ; l != nil; l = l.from {
		if l.pos.File == path || os.SameFile(l.info, info) {
			return true
		}
	}
	return false
}

func (l *lexer) trail() string {
	if l.from == nil {
		return l.pos.File
	}
	return l.from.trail() + " includes " + l.pos.File
}

// places lists where an include may be: first where its path says, then where it would be in a copy of its folder.
func (l *loader) places(path string, from *lexer) (stated, guessed []string) {
	isBeside, folder := strings.HasPrefix(path, "./"), filepath.Dir(l.top)
	path = filepath.Clean(path)
	stated = []string{path}
	if !filepath.IsAbs(path) { // the first file's folder stands for Varnish's vcl_path
		stated = slices.Compact([]string{filepath.Join(folder, path), filepath.Join(filepath.Dir(from.pos.File), path)})
	}
	if isBeside {
		slices.Reverse(stated)
	}
	for i := range len(path) {
		if !os.IsPathSeparator(path[i]) {
			continue
		}
		place := filepath.Join(folder, path[i+1:])
		if !slices.Contains(stated, place) {
			guessed = append(guessed, place)
		}
	}
	return stated, guessed
}

// find returns the files that an include stands for.
func (l *loader) find(path string, glob bool, from *lexer) ([]string, error) {
	if path == "" || len(path) > maxPath {
		return nil, fmt.Errorf("an include's path must have 1 to %d bytes", maxPath)
	}
	stated, guessed := l.places(path, from)
	places := slices.Concat(stated, guessed)
	for i, place := range places {
		found, err := l.lookAt(place, glob)
		if err != nil {
			return nil, err
		}
		// A guess that leads back to an including file has only met another file of the same name.
		wrongGuess := i >= len(stated) && slices.ContainsFunc(found, func(file string) bool {
			info, err := fs.Stat(l.files, file)
			return err != nil || from.isWithin(file, info)
		})
		if len(found) > 0 && !wrongGuess {
			return found, nil
		}
	}
	return nil, fmt.Errorf("cannot find the included file %q: looked for %s; copy it there", path, strings.Join(places, ", "))
}

func (l *loader) lookAt(place string, glob bool) ([]string, error) {
	if glob {
		found, err := fs.Glob(l.files, strings.ReplaceAll(place, "[!", "[^"))
		// As in a shell, a wildcard passes over hidden files, such as an editor's copies.
		return slices.DeleteFunc(found, func(file string) bool {
			return filepath.Base(file)[0] == '.' && filepath.Base(place)[0] != '.'
		}), err
	}
	_, err := fs.Stat(l.files, place)
	switch {
	case err == nil:
		return []string{place}, nil
	case errors.Is(err, fs.ErrPermission):
		return nil, err
	}
	return nil, nil
}

// strayBytes is the start of the private characters that stand for bytes that are not UTF-8. Such bytes do no harm in
// a comment, but nobody could tell what they mean in a string.
const strayBytes = 0x10FF00

func isStrayByte(r rune) bool { return r >= strayBytes }

func markStrayBytes(raw []byte) []byte {
	if utf8.Valid(raw) {
		return raw
	}
	marked := make([]byte, 0, len(raw))
	for len(raw) > 0 {
		r, size := utf8.DecodeRune(raw)
		if r == utf8.RuneError && size == 1 {
			r = strayBytes + rune(raw[0])
		}
		marked, raw = utf8.AppendRune(marked, r), raw[size:]
	}
	return marked
}

// readable shows stray bytes in the code page that they are most often from.
func readable(text string) string {
	return strings.Map(func(r rune) rune {
		if isStrayByte(r) {
			return charmap.Windows1252.DecodeByte(byte(r - strayBytes))
		}
		return r
	}, text)
}
