package main

import (
	"net"
	"strings"
	"testing"
)

func TestDemoListensWhereItIsTold(t *testing.T) {
	t.Parallel()
	p := start(t, "demo", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	urls := p.await(`(?s)through edge: +(\S+).*monitor: +(\S+).*Ctrl-C`)
	if strings.HasSuffix(urls[1], ":8080") || strings.HasSuffix(urls[2], ":8081") {
		t.Fatalf("it took a usual port: %q", urls[1:])
	}
	expectGet(t, urls[1]+"/parts/product/mug", "200")
	expectGet(t, urls[2]+"/healthz", "ok")

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	for args, want := range map[string]int{"--listen " + taken.Addr().String(): exitFailed, "--listen 9000": exitUsage, "--admin :0": exitUsage} {
		cmd := command(t, append([]string{"demo"}, strings.Fields(args)...)...)
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != want {
			t.Errorf("%s: exit code %d, want %d: %s", args, cmd.ProcessState.ExitCode(), want, output)
		}
	}
}
