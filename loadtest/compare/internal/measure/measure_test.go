//go:build linux

package measure

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestParseSummary(t *testing.T) {
	got, err := parseSummary("Running 1s test\nsummary 500 64000 1000250 1500 0 0\n")
	if want := (Summary{500, 64000, 1000250 * time.Microsecond, 1500 * time.Microsecond}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	for _, output := range []string{"unable to connect", "\nsummary 5 6 7 8 1 0", "\nsummary 5 6 7 8 0 1", "\nsummary 0 0 7 0 0 0", "\nsummary 5 6"} {
		if _, err := parseSummary(output); err == nil {
			t.Errorf("%q passed for a good run", output)
		}
	}
}

func TestParseH2load(t *testing.T) {
	const output = "TLS Protocol: TLSv1.3\nCipher: TLS_AES_128_GCM_SHA256\nApplication protocol: h2\n" +
		"requests: 2 total, 3 started, 2 done, 2 succeeded, 0 failed, 0 errored, 0 timeout\nstatus codes: 2 2xx\n" +
		"traffic: 2.15KB (2200) total, 90B (90) headers (space savings 60.00%), 2.00KB (2048) data\n"
	const log = "17\t200\t900\n18\t200\t300\n"
	got, err := parseH2load(output, log)
	if want := (Summary{Requests: 2, Bytes: 2200, P99: 900 * time.Microsecond}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	for good, bad := range map[string]string{
		"AES_128": "AES_256", ": h2": ": http/1.1", " 0 failed": " 10 failed", "\t200\t300": "\t304\t300", log: "",
	} {
		if _, err := parseH2load(strings.Replace(output, good, bad, 1), strings.Replace(log, good, bad, 1)); err == nil {
			t.Errorf("%q in place of %q passed for a good run", bad, good)
		}
	}
}

func TestParseStat(t *testing.T) {
	got, ok := parseStat("71 (a) b (c) S 70 71 71 0 -1 4194304 90 0 0 0 3 4 5 6 20 0 1 0 999 5000000 321 18446744073709551615")
	if want := (process{pid: 71, parent: 70, residentPages: 321, reapedTicks: 11}); !ok || got != want {
		t.Errorf("got %+v, %t; want %+v", got, ok, want)
	}
	if _, ok := parseStat(""); ok {
		t.Error("an empty file passed for a process")
	}
}

func TestTreeHoldsChildren(t *testing.T) {
	members, err := tree(os.Getppid())
	if !slices.ContainsFunc(members, func(p process) bool { return p.pid == os.Getpid() }) {
		t.Errorf("the parent's tree lacks this process: %v, %v", members, err)
	}
}

func TestUsageOf(t *testing.T) {
	if u, err := UsageOf(os.Getpid()); err != nil || u.CPU <= 0 || u.Resident <= 0 {
		t.Errorf("got %+v, %v", u, err)
	}
	if _, err := UsageOf(-1); err == nil {
		t.Error("a process that does not exist has a usage")
	}
}
