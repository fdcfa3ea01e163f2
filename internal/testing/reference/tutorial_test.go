//go:build tutorials && unix

package reference_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/loopback"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/testing/reference"
)

// A reader follows a page's fenced blocks in order, with a real shell:
//
//   - "go FILE" is saved as that file.
//   - "console" has commands after "$ ", each followed by its output, in which "..." is any text.
//   - "console checkout" runs them in the checkout.
//   - "console server PORT" leaves its last command running, once that listens on the port.
type reader struct {
	t                *testing.T
	checkout, folder string
	env              []string
	// ports puts free ports in the place of the manual's.
	ports *strings.Replacer
}

func TestTutorials(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Fatal(err)
	}
	// The tutorial installs edge here, and the guide goes on to use it.
	bin := t.TempDir()
	for _, page := range []string{"docs/tutorial.md", "docs/guides/go.md"} {
		t.Run(page, func(t *testing.T) {
			r := newReader(t, bin)
			commands := 0
			for _, block := range reference.Blocks(t, root+page) {
				commands += r.follow(block)
			}
			if want := strings.Count(reference.Read(t, root+page), "\n$ "); commands != want || want == 0 {
				t.Errorf("ran %d of the page's %d commands", commands, want)
			}
		})
	}
}

func newReader(t *testing.T, bin string) *reader {
	free, err := loopback.FreeAddresses(3)
	if err != nil {
		t.Fatal(err)
	}
	r := &reader{t: t, folder: t.TempDir()}
	if r.checkout, err = filepath.Abs(root); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(r.checkout, filepath.Join(r.folder, "edge")); err != nil {
		t.Fatal(err)
	}
	port := func(i int) string { return ":" + strconv.Itoa(free[i].Port) }
	r.ports = strings.NewReplacer(":3000", port(0), ":8080", port(1), ":8081", port(2))
	// curl shows its progress meter unless its output is a terminal, as a reader's is.
	settings := t.TempDir()
	r.save(filepath.Join(settings, ".curlrc"), "no-progress-meter\nnoproxy = \"*\"\n")
	r.env = append(os.Environ(), "GOBIN="+bin, "PATH="+bin+":"+os.Getenv("PATH"), "CURL_HOME="+settings,
		"EDGE_LISTEN="+free[1].String(), "EDGE_ADMIN="+free[2].String())
	return r
}

func (r *reader) save(file, text string) {
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

func (r *reader) follow(block reference.Block) (commands int) {
	text := r.ports.Replace(block.Text)
	if block.Language == "go" && len(block.Options) == 1 {
		r.save(filepath.Join(r.folder, block.Options[0]), text)
	}
	if block.Language != "console" {
		return 0
	}
	steps := strings.Split("\n"+text, "\n$ ")[1:]
	for i, step := range steps {
		command, output, _ := strings.Cut(step, "\n")
		switch {
		case slices.Contains(block.Options, "checkout"):
			r.run(r.checkout, command, output)
		case slices.Contains(block.Options, "server") && i == len(steps)-1:
			r.start(command, output, "127.0.0.1"+r.ports.Replace(":"+block.Options[1]))
		default:
			r.folder = r.run(r.folder, command, output)
		}
	}
	return len(steps)
}

// run returns the folder that the command leaves its shell in.
func (r *reader) run(folder, command, want string) (next string) {
	note := filepath.Join(r.t.TempDir(), "folder")
	cmd := exec.CommandContext(r.t.Context(), "sh", "-c", command+` && pwd >"$0"`, note)
	cmd.Dir, cmd.Env = folder, r.env
	got, err := cmd.CombinedOutput()
	// Header lines end in CR, and on a new machine Go names each module that it downloads.
	got = regexp.MustCompile(`(?m)\r|^go: downloading .*\n`).ReplaceAll(got, nil)
	if err != nil || !matches(string(got), want) {
		r.t.Fatalf("$ %s\n%s\nended with %v. The manual has:\n%s", command, got, err, want)
	}
	return strings.TrimSpace(reference.Read(r.t, note))
}

func (r *reader) start(command, want, address string) {
	logs := r.t.TempDir()
	shell := daemon.Command{Args: []string{"sh", "-c", `cd "$0" && ` + command, r.folder}, Env: r.env}
	server, err := shell.Start(r.t.Context(), logs, address)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(server.Stop)
	pace.Eventually(r.t, command+" to print "+want, func() bool {
		return matches(reference.Read(r.t, filepath.Join(logs, "output")), strings.TrimSpace(want)+"...")
	})
}

func matches(got, want string) bool {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(want)), `\.\.\.`, ".*")
	return regexp.MustCompile("(?s)^" + pattern + "$").MatchString(strings.TrimSpace(got))
}
