package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestCheckJudgesCachespecs(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	const entry = "<cache>\n<cache-entry><class>servlet</class><name>/p</name>"
	for _, c := range []struct {
		name, text, want string
		status           int
	}{
		{"good.xml", entry + "<cache-id/></cache-entry></cache>", "good.xml: ok as a cachespec (policies: 1, warnings: 0)", 0},
		{"no-extension", "\ufeff<!DOCTYPE cache SYSTEM 'cachespec.dtd'><cache xmlns='urn:x'/>", "ok as a cachespec (policies: 0", 0},
		{"java.xml", entry + "<cache-id><idgenerator>a.B</idgenerator></cache-id></cache-entry></cache>", "java.xml:2: warning: /p: the Java class a.B", 0},
		{"typo.xml", entry + "<cacheid/></cache-entry></cache>", "typo.xml:2: <cacheid> cannot be inside", 1},
		{"cachespec.xml", "<caches/>", "cachespec.xml:1: not a cachespec", 1},
		{"feed.xml", "<feed><cache/></feed>", "ok as a template", 0},
	} {
		file := filepath.Join(dir, c.name)
		if err := os.WriteFile(file, []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		expectRun(t, c.status, c.want, "check", file)
	}
}
