//go:build unix

package daemon

import (
	"embed"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
)

// Where Debian installs the peers.
const (
	VarnishProgram       = "/usr/sbin/varnishd"
	TrafficServerProgram = "/usr/bin/traffic_server"
)

//go:embed trafficserver
var common embed.FS

// Configure copies the files in dir to the folder, with their blanks filled in.
func Configure(folder string, source fs.FS, dir string, blanks *strings.Replacer) error {
	files, err := fs.ReadDir(source, dir)
	if err != nil {
		return err
	}
	for _, file := range files {
		text, err := fs.ReadFile(source, path.Join(dir, file.Name()))
		if err == nil {
			err = os.WriteFile(filepath.Join(folder, file.Name()), []byte(blanks.Replace(string(text))), 0o600)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Varnish returns the command for a folder that holds the VCL file and one named "arguments".
func Varnish(folder, vcl, address string) (Command, error) {
	// No jail, since only this user may read the folder.
	args := []string{VarnishProgram, "-j", "none", "-F", "-T", "none", "-a", address,
		"-n", filepath.Join(folder, "state"), "-f", filepath.Join(folder, vcl)}
	more, err := readWords(filepath.Join(folder, "arguments"))
	return Command{Args: append(args, more...)}, err
}

// TrafficServer adds to the folder the files that every configuration needs, and returns the command.
func TrafficServer(folder string) (Command, error) {
	if err := Configure(folder, common, "trafficserver", strings.NewReplacer("$FOLDER", folder)); err != nil {
		return Command{}, err
	}
	env, err := readWords(filepath.Join(folder, "environment"))
	return Command{Args: []string{TrafficServerProgram, "--run-root=" + filepath.Join(folder, "runroot.yaml")}, Env: env}, err
}

// readWords returns a file's words outside its comments.
func readWords(file string) ([]string, error) {
	text, err := os.ReadFile(file)
	return strings.Fields(regexp.MustCompile(`#.*`).ReplaceAllString(string(text), "")), err
}
