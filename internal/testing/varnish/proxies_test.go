//go:build peers

package varnish

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// proxy is Varnish or edge, with its origin.
type proxy struct {
	address string
	origin  *origin
	// visitors has a client for each source address.
	visitors map[string]*http.Transport
}

// prepare starts an origin, and writes the site's files with its ports in them.
func prepare(t *testing.T, s *site, edit func(vcl string) string) (p *proxy, folder string) {
	free, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	p, folder = &proxy{address: free[0].String(), origin: startOrigin(t, s), visitors: map[string]*http.Transport{}}, t.TempDir()
	for name, vcl := range s.files {
		write(t, filepath.Join(folder, name), backendPort.ReplaceAllStringFunc(edit(vcl), func(port string) string {
			return `.port = "` + p.origin.ports[backendPort.FindStringSubmatch(port)[1]] + `"`
		}))
	}
	return p, folder
}

func write(t *testing.T, file, text string) {
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func (p *proxy) start(t *testing.T, command daemon.Command, folder string) *proxy {
	process, err := command.Start(t.Context(), folder, p.address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(process.Stop)
	return p
}

// ttlHeader is the one thing that the test adds to Varnish's VCL. edge has the same in Cache-Status.
const ttlHeader = "Test-Ttl"

var versionLine = regexp.MustCompile(`(?m)^vcl 4\.\d;`)

func startVarnish(t *testing.T, s *site) *proxy {
	p, folder := prepare(t, s, func(vcl string) string {
		return versionLine.ReplaceAllString(vcl, "$0 sub vcl_deliver { set resp.http."+ttlHeader+" = obj.ttl; }")
	})
	// Nothing here changes what Varnish answers.
	write(t, filepath.Join(folder, "arguments"), "-s malloc,32m -p vsl_space=1m -p thread_pools=1 -p thread_pool_min=20")
	command, err := daemon.Varnish(folder, s.main(), p.address)
	if err != nil {
		t.Fatal(err)
	}
	// Compiling without optimising saves time.
	command.Args = append(command.Args, "-p", "cc_command=exec gcc -w -fpic -shared -o %o %s")
	return p.start(t, command, folder)
}

var built = flag.String("edge", "", "the program to test, in place of a new build")

func buildEdge(t *testing.T) string {
	if *built != "" {
		return *built
	}
	program := filepath.Join(t.TempDir(), "edge")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, "github.com/esi-edge/edge/cmd/edge").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

// startEdge imports the site as a user would, after an edit that Varnish's copy does not get.
func startEdge(t *testing.T, program string, s *site, edit *strings.Replacer) *proxy {
	p, folder := prepare(t, s, edit.Replace)
	var remarks bytes.Buffer
	command := exec.CommandContext(t.Context(), program, "import", s.main())
	command.Dir, command.Stderr = folder, &remarks
	yaml, err := command.Output()
	if err != nil {
		t.Errorf("edge import: %v\n%s", err, &remarks)
	}
	if len(yaml) == 0 {
		t.FailNow()
	}
	write(t, filepath.Join(folder, "edge.yaml"), string(yaml))
	args := []string{program, "serve", "--config", "edge.yaml", "--listen", p.address, "--admin", "127.0.0.1:0", "--trusted-proxies", balancer}
	return p.start(t, daemon.Command{Args: args, Env: []string{}}, folder)
}

// outcome is all that came of one request to one proxy.
type outcome struct {
	status  int
	header  http.Header
	body    string
	fetches []fetch
	// written is the step in which the origin wrote the response, or 0 if the proxy wrote it.
	written int
	hit     bool
}

func (p *proxy) ask(t *testing.T, step int, r request) (o outcome) {
	var err error
	fetches := p.origin.during(step, func() { o, err = p.send(t, r) })
	if err != nil {
		t.Fatalf("%s, to %s: %v", r, p.address, err)
	}
	o.fetches = fetches
	o.written, _ = strconv.Atoi(o.header.Get(stepHeader))
	o.hit = o.written != 0 && o.written != step
	return o
}

func (p *proxy) send(t *testing.T, r request) (outcome, error) {
	var body io.Reader
	if r.method == http.MethodPost || r.method == http.MethodPut || r.method == http.MethodPatch {
		body = strings.NewReader("a=1")
	}
	req, err := http.NewRequestWithContext(t.Context(), r.method, "http://"+p.address+r.target(), body)
	if err != nil {
		return outcome{}, err
	}
	// After a pipe, Varnish would not look at the connection's next request.
	req.Host, req.Header, req.Close = r.host, r.header(), r.method != http.MethodGet
	resp, err := p.visitor(t, r.source).RoundTrip(req)
	if errors.Is(err, io.EOF) {
		return outcome{header: http.Header{}}, nil // a pipe to a failing origin
	}
	if err != nil {
		return outcome{}, err
	}
	defer resp.Body.Close()
	var content io.Reader = resp.Body
	if resp.Header.Get("Content-Encoding") == "gzip" && r.method != http.MethodHead {
		if content, err = gzip.NewReader(resp.Body); err != nil {
			return outcome{}, err
		}
	}
	text, err := io.ReadAll(content)
	return outcome{status: resp.StatusCode, header: resp.Header, body: string(text)}, err
}

func (p *proxy) visitor(t *testing.T, source string) *http.Transport {
	if p.visitors[source] == nil {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
		p.visitors[source] = &http.Transport{DialContext: dialer.DialContext, DisableCompression: true, ResponseHeaderTimeout: time.Minute}
		t.Cleanup(p.visitors[source].CloseIdleConnections)
	}
	return p.visitors[source]
}
