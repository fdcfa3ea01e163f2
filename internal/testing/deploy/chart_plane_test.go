//go:build helm

package deploy_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
	"github.com/esi-edge/edge/internal/testing/pace"
)

const chart = "../../../deploy/helm/edge"

// plane is a Kubernetes control plane on loopback. It has no scheduler and no kubelet: pods are
// admitted and stored, and a test runs them itself.
type plane struct {
	url, token, kubeconfig string
	client                 *http.Client
	edge                   string
	namespaces             atomic.Int32
}

const kubeconfig = `{apiVersion: v1, kind: Config, current-context: test,
  clusters: [{name: test, cluster: {server: %q, certificate-authority: %q, tls-server-name: kube.test}}],
  users: [{name: test, user: {token: %q}}],
  contexts: [{name: test, context: {cluster: test, user: test}}]}`

// serviceMonitors defines as much of the Prometheus operator's kind as the chart uses.
const serviceMonitors = `
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: servicemonitors.monitoring.coreos.com}
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: {kind: ServiceMonitor, plural: servicemonitors}
  versions:
    - name: v1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              required: [selector, endpoints]
              properties:
                jobLabel: {type: string}
                selector: {type: object, properties: {matchLabels: {type: object, additionalProperties: {type: string}}}}
                endpoints:
                  type: array
                  items: {type: object, properties: {port: {type: string}, path: {type: string}, interval: {type: string}}}
`

func startPlane(t *testing.T) *plane {
	dir, cert := t.TempDir(), edgetest.NewCertificate(t, "kube.test")
	addresses, err := loopback.FreeAddresses(3)
	must(t, err)
	etcd, peer, api := "http://"+addresses[0].String(), "http://"+addresses[1].String(), addresses[2]
	p := &plane{
		url: "https://" + api.String(), token: rand.Text(), kubeconfig: filepath.Join(dir, "kubeconfig"), edge: filepath.Join(dir, "edge"),
		client: &http.Client{Transport: &http.Transport{TLSClientConfig: cert.Trusting}, Timeout: pace.Patience},
	}
	write(t, p.kubeconfig, fmt.Sprintf(kubeconfig, p.url, cert.CertFile, p.token))
	write(t, filepath.Join(dir, "tokens"), p.token+",test,test,system:masters\n")

	start(t, nil, []string{addresses[0].String()}, "etcd", "--data-dir=data", "--listen-client-urls="+etcd, "--advertise-client-urls="+etcd,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer)
	start(t, nil, []string{api.String()}, "kube-apiserver", "--etcd-servers="+etcd,
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", fmt.Sprint("--secure-port=", api.Port), "--endpoint-reconciler-type=none",
		"--tls-cert-file="+cert.CertFile, "--tls-private-key-file="+cert.KeyFile, "--token-auth-file="+filepath.Join(dir, "tokens"),
		"--authorization-mode=RBAC", "--service-cluster-ip-range=192.0.2.0/24", "--service-account-issuer=https://kube.test",
		"--service-account-key-file="+cert.CertFile, "--service-account-signing-key-file="+cert.KeyFile)
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", p.edge, "../../../cmd/edge").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	p.await(t, "/readyz")
	start(t, nil, nil, "kube-controller-manager", "--kubeconfig="+p.kubeconfig, "--secure-port=0", "--leader-elect=false",
		"--controllers=statefulset,disruption,serviceaccount")
	p.send(t, "POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", serviceMonitors)
	p.await(t, "/apis/monitoring.coreos.com/v1/servicemonitors")
	return p
}

// start runs a server with no variables but env, until the test ends.
func start(t *testing.T, env, addresses []string, args ...string) *daemon.Process {
	t.Helper()
	dir := t.TempDir()
	process, err := daemon.Command{Args: args, Env: append([]string{}, env...)}.Start(t.Context(), dir, addresses...)
	must(t, err)
	t.Cleanup(func() {
		process.Stop()
		if t.Failed() {
			output, _ := os.ReadFile(filepath.Join(dir, "output"))
			t.Logf("%s ended with:\n%s", args[0], output[max(0, len(output)-2000):])
		}
	})
	return process
}

func write(t *testing.T, file, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(file), 0o700))
	must(t, os.WriteFile(file, []byte(text), 0o600))
}

// fetch sends a request with header lines such as "Host: shop.example", and follows no redirect.
func fetch(t *testing.T, client *http.Client, method, url, body string, lines ...string) (*http.Response, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	edgetest.AddLines(request.Header, lines...)
	request.Host = request.Header.Get("Host")
	direct := *client
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := direct.Do(request)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response, string(text)
}

// try sends YAML to the API server, which refuses unknown and repeated fields. A PATCH is an apply.
func (p *plane) try(t *testing.T, method, path, body string) (status int, answer string) {
	t.Helper()
	kind := "Content-Type: application/yaml"
	switch method {
	case "PATCH":
		kind, path = "Content-Type: application/apply-patch+yaml", path+"?force=true&fieldManager=test&fieldValidation=Strict"
	case "POST":
		path += "?fieldValidation=Strict"
	}
	response, answer := fetch(t, p.client, method, p.url+path, body, kind, "Authorization: Bearer "+p.token)
	return response.StatusCode, answer
}

func (p *plane) send(t *testing.T, method, path, body string) string {
	t.Helper()
	status, answer := p.try(t, method, path, body)
	if status >= 300 {
		t.Fatalf("%s %s: %d %s", method, path, status, answer)
	}
	return answer
}

func (p *plane) await(t *testing.T, path string) {
	t.Helper()
	pace.Eventually(t, path, func() bool {
		status, _ := p.try(t, "GET", path, "")
		return status == http.StatusOK
	})
}

// release is a name to install the chart under, in a namespace of its own that enforces the
// restricted Pod Security level.
type release struct {
	*plane
	t                     *testing.T
	name, namespace, home string
}

func (p *plane) release(t *testing.T, name string) *release {
	// A name of digits shows whether the templates keep it text.
	r := &release{plane: p, t: t, name: name, namespace: fmt.Sprint(p.namespaces.Add(1)), home: t.TempDir()}
	p.send(t, "POST", "/api/v1/namespaces", fmt.Sprintf(
		"{apiVersion: v1, kind: Namespace, metadata: {name: %q, labels: {pod-security.kubernetes.io/enforce: restricted}}}", r.namespace))
	p.await(t, r.path("ServiceAccount", "default"))
	return r
}

func (r *release) path(kind, name string) string {
	group := map[string]string{"StatefulSet": "apps", "PodDisruptionBudget": "policy", "ServiceMonitor": "monitoring.coreos.com"}[kind]
	root := "/api"
	if group != "" {
		root = "/apis/" + group
	}
	return strings.TrimSuffix(fmt.Sprintf("%s/v1/namespaces/%s/%ss/%s", root, r.namespace, strings.ToLower(kind), name), "/")
}

// helm knows no cluster but the plane, and no repository. Later values override earlier ones.
func (r *release) helm(args []string, values ...string) (string, error) {
	for i, text := range values {
		file := filepath.Join(r.home, fmt.Sprint("values", i))
		write(r.t, file, text)
		args = append(args, "--values", file)
	}
	cmd := exec.CommandContext(r.t.Context(), "helm", append(args, "--namespace", r.namespace)...)
	var complaints bytes.Buffer
	cmd.Env, cmd.Stderr = []string{"HOME=" + r.home, "KUBECONFIG=" + r.kubeconfig}, &complaints
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("helm %s: %w\n%s%s", args[0], err, output, &complaints)
	}
	return string(output), nil
}

// least is all that the chart requires.
const least = "{image: registry.example/edge:1.0, origin: 'http://app:3000'}"

func (r *release) upgrade(values ...string) (notes string, err error) {
	return r.helm([]string{"upgrade", "--install", r.name, chart}, append([]string{least}, values...)...)
}

// install installs or upgrades, and returns the pods once the controller has made them all.
func (r *release) install(values ...string) []pod {
	r.t.Helper()
	_, err := r.upgrade(values...)
	must(r.t, err)
	return r.rollOut()
}

func (r *release) secret(name string, data map[string]string) {
	r.t.Helper()
	r.send(r.t, "POST", r.path("Secret", ""),
		fmt.Sprintf("{apiVersion: v1, kind: Secret, metadata: {name: %q}, stringData: %s}", name, compact(r.t, data)))
}

func parse[T any](t *testing.T, text string) (value T) {
	t.Helper()
	must(t, yaml.Unmarshal([]byte(text), &value))
	return value
}
