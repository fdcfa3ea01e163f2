//go:build h2clients

package edgetest

import (
	"os"
	"os/exec"
	"testing"
)

// OpenInChromium shows a page in a headless Chromium with a new profile, until the test ends.
func OpenInChromium(t testing.TB, url string, flags ...string) {
	t.Helper()
	profile, err := os.MkdirTemp("", "chromium") //nolint:usetesting // see below
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(profile) }) // its helpers may still be writing there, which t.TempDir takes for a failure
	args := append([]string{
		"--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--no-proxy-server", "--user-data-dir=" + profile,
	}, flags...)
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // Chromium does not start as root with one
	}
	chromium := exec.Command("chromium", append(args, url)...)
	if err := chromium.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = chromium.Process.Signal(os.Interrupt)
		_ = chromium.Wait()
	})
}
