// Command notices writes the licences of the libraries in edge to the file that it is given. Each
// release and image runs it, so the notices are always those of the code that was built.
package main

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const program = "github.com/esi-edge/edge/cmd/edge"

// platforms is those of a release. Each links other packages.
var platforms = []string{"darwin/amd64", "darwin/arm64", "linux/amd64", "linux/arm64"}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: go run ./internal/notices FILE")
		os.Exit(2)
	}
	if err := write(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "notices:", err)
		os.Exit(1)
	}
}

func write(file string) error {
	libraries, err := linked(platforms)
	if err != nil {
		return err
	}
	text, err := notices(libraries)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, text, 0o644)
}

// A library is a module, with the folders in it whose licences apply: those of the linked packages,
// and those above them.
type library struct {
	root    string
	folders map[string]bool
}

// linked returns the libraries by their paths and versions.
func linked(platforms []string) (map[string]library, error) {
	const format = "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}\t{{$.Dir}}{{end}}{{end}}"
	libraries := map[string]library{}
	for _, platform := range platforms {
		system, arch, _ := strings.Cut(platform, "/")
		list := exec.Command("go", "list", "-deps", "-f", format, program)
		list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
		lines, err := list.Output()
		if err != nil {
			return nil, fmt.Errorf("listing the packages for %s: %w", platform, err)
		}
		for line := range strings.Lines(string(lines)) {
			name, folders, _ := strings.Cut(strings.TrimSpace(line), "\t")
			root, folder, _ := strings.Cut(folders, "\t")
			if root == "" {
				return nil, fmt.Errorf("%s is not in the module cache", name)
			}
			if _, seen := libraries[name]; !seen {
				libraries[name] = library{root, map[string]bool{}}
			}
			for ; strings.HasPrefix(folder, root); folder = filepath.Dir(folder) {
				libraries[name].folders[folder] = true
			}
		}
	}
	return libraries, nil
}

var (
	licenceFile = regexp.MustCompile(`(?i)^(un)?licen[cs]e|^copying`)
	// noticeFile is what a licence may ask to be passed on with it.
	noticeFile = regexp.MustCompile(`(?i)^(notice|patents|copyright)`)
)

const preface = `edge contains the libraries below, each under the terms that follow its name.
It also contains Go's runtime and standard library, under the terms given for golang.org/x/sys.
`

func notices(libraries map[string]library) ([]byte, error) {
	text := bytes.NewBufferString(preface)
	for _, name := range slices.Sorted(maps.Keys(libraries)) {
		fmt.Fprintf(text, "\n%s\n%s\n", strings.Repeat("=", 80), name)
		if err := libraries[name].addTerms(text); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return text.Bytes(), nil
}

func (l library) addTerms(text *bytes.Buffer) error {
	licensed := false
	for _, folder := range slices.Sorted(maps.Keys(l.folders)) {
		files, err := os.ReadDir(folder)
		if err != nil {
			return err
		}
		for _, file := range files {
			isLicence := licenceFile.MatchString(file.Name())
			if file.IsDir() || filepath.Ext(file.Name()) == ".go" || !isLicence && !noticeFile.MatchString(file.Name()) {
				continue
			}
			path := filepath.Join(folder, file.Name())
			terms, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			fmt.Fprintf(text, "\n--- %s\n\n%s\n", filepath.ToSlash(path[len(l.root)+1:]), bytes.TrimRight(terms, "\r\n"))
			licensed = licensed || isLicence && folder == l.root
		}
	}
	if !licensed {
		return errors.New("it has no licence file, so it cannot be shipped")
	}
	return nil
}
