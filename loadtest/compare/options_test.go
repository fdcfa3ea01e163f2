//go:build linux

package main

import (
	"io"
	"strings"
	"testing"
)

func TestSelection(t *testing.T) {
	for args, want := range map[string]string{
		"": "hit page10 page10-gzip page50 personal personal-gzip pass h2-hit h2-page10 miss live-gzip even " +
			"edge limit Varnish nginx Traffic Server",
		"-workloads zipf,memory -servers nginx,edge":             "zipf memory nginx edge",
		"-workloads hit -servers edge -edge old=/a -edge /b/new": "hit old new",
	} {
		o, err := parseOptions(strings.Fields(args), io.Discard)
		var names []string
		for _, e := range o.experiments {
			names = append(names, e.name)
		}
		for _, s := range o.servers {
			names = append(names, s.name)
		}
		if got := strings.Join(names, " "); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", args, got, err, want)
		}
	}
}

func TestWrongUsage(t *testing.T) {
	for args, want := range map[string]string{
		"-workloads page11": "page11", "-servers squid": "squid", "-edge /a/edge -edge /b/edge": "two servers",
		"-duration 1500ms": "whole seconds", "-rounds 0": "at least 1", "-entries 15": "multiple",
		"-cache-size 2G": "not a size", "-keep": "exactly one", "page10": "unexpected",
	} {
		var output strings.Builder
		if _, err := parseOptions(strings.Fields(args), &output); err == nil || !strings.Contains(output.String(), want) {
			t.Errorf("%q: got %v and %q, want %q", args, err, &output, want)
		}
	}
}
