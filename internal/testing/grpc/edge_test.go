package grpc_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

var edgeProgram string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "edge-grpc")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	edgeProgram = filepath.Join(dir, "edge")
	if out, err := exec.Command("go", "build", "-C", "../../..", "-o", edgeProgram, "./cmd/edge").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, out))
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// deployment is a client, an edge and a server.
type deployment struct {
	*grpc.ClientConn
	*service
	server *grpc.Server
}

// eachDeployment runs a test with TLS on both sides of the edge, and on neither.
func eachDeployment(t *testing.T, test func(*testing.T, *deployment)) {
	t.Parallel()
	for _, scheme := range []string{"h2c", "https"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, deploy(t, scheme))
		})
	}
}

func deploy(t *testing.T, scheme string) *deployment {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	settings := fmt.Sprintf("origin: app\norigins: {app: {url: '%s://%s'", scheme, l.Addr())
	serving, calling := insecure.NewCredentials(), insecure.NewCredentials()
	if scheme == "https" {
		pair, certFile, keyFile := loopbackCertificate(t)
		settings += fmt.Sprintf(", ca: %s}}\ntls_cert: %[1]s\ntls_key: %s\n", certFile, keyFile)
		serving = credentials.NewServerTLSFromCert(pair)
		calling, err = credentials.NewClientTLSFromFile(certFile, "")
		check(t, err)
	} else {
		settings += "}}\n"
	}
	d := &deployment{service: newService()}
	d.server = grpc.NewServer(grpc.Creds(serving), grpc.ForceServerCodec(textCodec{}), grpc.UnknownServiceHandler(d.handle))
	go func() { _ = d.server.Serve(l) }()
	t.Cleanup(d.server.Stop)

	d.ClientConn, err = grpc.NewClient(startEdge(t, settings), grpc.WithTransportCredentials(calling), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(textCodec{})))
	check(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

// loopbackCertificate writes package httptest's certificate to files.
func loopbackCertificate(t *testing.T) (_ *tls.Certificate, certFile, keyFile string) {
	s := httptest.NewTLSServer(nil)
	s.Close()
	pair, dir := &s.TLS.Certificates[0], t.TempDir()
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	check(t, err)
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	check(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}), 0o600))
	check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return pair, certFile, keyFile
}

var servingLine = regexp.MustCompile(`msg=serving listen=(\S+)`)

// startEdge returns the address for visitors.
func startEdge(t *testing.T, settings string) string {
	file := filepath.Join(t.TempDir(), "edge.yaml")
	check(t, os.WriteFile(file, []byte(settings), 0o600))
	edge := exec.CommandContext(t.Context(), edgeProgram, "serve", "--config", file, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	log, err := edge.StderrPipe()
	check(t, err)
	check(t, edge.Start())
	t.Cleanup(func() { _ = edge.Wait() })
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if match := servingLine.FindStringSubmatch(lines.Text()); match != nil {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return match[1]
		}
		t.Log(lines.Text())
	}
	t.Fatal("edge has not started")
	return ""
}
