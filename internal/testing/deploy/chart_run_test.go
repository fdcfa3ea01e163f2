//go:build helm

package deploy_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/testing/reference"
)

// running is a pod's container as a process. Its mounts are below root, and its ports on loopback.
type running struct {
	*release
	*daemon.Process
	pod       pod
	root      string
	addresses map[int]string
	token     string
	client    *http.Client
}

// run does a kubelet's work. A pod's claim outlasts it, and its other volumes do not.
func (r *release) run(p pod) *running {
	r.t.Helper()
	c := p.Spec.Containers[0]
	env := r.environment(p)
	n := &running{
		release: r, pod: p, root: r.t.TempDir(), addresses: map[int]string{}, token: env["EDGE_ADMIN_TOKEN"],
		client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: pace.Patience},
	}
	var mounts []string
	for _, mount := range c.VolumeMounts {
		mounts = append(mounts, regexp.QuoteMeta(mount.MountPath))
		n.mount(mount.Name, mount.MountPath)
	}
	mounted := regexp.MustCompile(`(^|\s)(` + strings.Join(mounts, "|") + `)/`)
	move := func(text string) string { return mounted.ReplaceAllString(text, "${1}"+n.root+"${2}/") }

	args := []string{r.edge}
	for _, arg := range c.Args {
		args = append(args, move(arg))
	}
	file := args[len(args)-1]
	free, err := loopback.FreeAddresses(3)
	must(r.t, err)
	var listening []string
	write(r.t, file, regexp.MustCompile(`(?m) :\d+$`).ReplaceAllStringFunc(move(reference.Read(r.t, file)), func(address string) string {
		port, _ := strconv.Atoi(address[2:])
		n.addresses[port] = free[len(listening)].String()
		listening = append(listening, n.addresses[port])
		return " " + n.addresses[port]
	}))
	if address, isPeer := env["EDGE_CLUSTER_PEER"]; isPeer {
		env["EDGE_CLUSTER_PEER"] = strings.TrimSuffix(address, fmt.Sprint(":", r.port(p, "peer", "TCP"))) + ":0"
	}
	variables := []string{"TMPDIR=" + n.root + "/tmp"}
	for name, value := range env {
		variables = append(variables, name+"="+move(value))
	}
	loaded, err := config.Load(&config.Sources{File: file, Getenv: func(name string) string { return env[name] }})
	must(r.t, err)
	// edge takes up to five seconds more for its read reports.
	if stop := time.Duration(loaded.ShutdownDelay+loaded.ShutdownTimeout) + 5*time.Second; stop >= time.Duration(p.Spec.TerminationGracePeriodSeconds)*time.Second {
		r.t.Errorf("edge may need %v to stop, and is killed after %d s", stop, p.Spec.TerminationGracePeriodSeconds)
	}
	n.Process = start(r.t, variables, listening, args...)
	pace.Eventually(r.t, "the probes", func() bool {
		return n.passes(c.StartupProbe) && n.passes(c.ReadinessProbe) && n.passes(c.LivenessProbe)
	})
	return n
}

func (n *running) mount(name, path string) {
	volumes, dir := n.pod.Spec.Volumes, n.root+path
	v := volumes[slices.IndexFunc(volumes, func(v volume) bool { return v.Name == name })]
	must(n.t, os.MkdirAll(dir, 0o700))
	switch {
	case v.ConfigMap != nil:
		for name, text := range get[configMap](n.release, "ConfigMap", v.ConfigMap.Name).Data {
			write(n.t, filepath.Join(dir, name), text)
		}
	case v.Secret != nil:
		for name, text := range get[secret](n.release, "Secret", v.Secret.SecretName).Data {
			write(n.t, filepath.Join(dir, name), string(text))
		}
	case v.PersistentVolumeClaim != nil:
		claim := filepath.Join(n.home, v.PersistentVolumeClaim.ClaimName)
		// A new file system is not empty.
		must(n.t, os.MkdirAll(filepath.Join(claim, "lost+found"), 0o700))
		must(n.t, os.Remove(dir))
		must(n.t, os.Symlink(claim, dir))
	}
}

// at returns where the Service's port of that name leads.
func (n *running) at(port string) string { return n.addresses[n.reach(n.pod, port)] }

func (n *running) passes(p probe) bool {
	response, err := n.client.Get("http://" + n.addresses[n.port(n.pod, p.HTTPGet.Port, "TCP")] + p.HTTPGet.Path)
	return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
}

func (n *running) visit(scheme string) (response *http.Response, hit bool) {
	n.t.Helper()
	response, body := fetch(n.t, n.client, "GET", scheme+"://"+n.at(scheme)+"/page", "", "Host: shop.example")
	if response.StatusCode != http.StatusOK || body != "page" {
		n.t.Fatalf("got %s %q", response.Status, body)
	}
	return response, strings.Contains(response.Header.Get("Cache-Status"), "; hit")
}

func (n *running) expectHit(want bool) {
	n.t.Helper()
	if response, hit := n.visit("http"); hit != want {
		n.t.Errorf("%s: Cache-Status is %q", n.pod.Metadata.Name, response.Header.Get("Cache-Status"))
	}
}

// purge does as an application would, which knows only the admin Service's name.
func (n *running) purge(token string, want int) {
	n.t.Helper()
	response, body := fetch(n.t, n.client, "PURGE", "http://"+n.at("admin")+"/page", "", "Host: edge-admin:8081", "Authorization: Bearer "+token)
	if response.StatusCode != want {
		n.t.Fatalf("the purge got %s %s", response.Status, body)
	}
}

// newOrigin returns the value that names a new origin.
func newOrigin(t *testing.T) string {
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "page", "Cache-Control: public, max-age=600")
	})
	return "origin: " + origin.URL
}

func oneNodeServes(t *testing.T, p *plane) {
	const odd = `a: "b" #c {{ .Values }} $(D) 'e'`
	r := p.release(t, "edge")
	pod := r.install(newOrigin(t), fmt.Sprintf(`
serviceMonitor: {enabled: true}
persistence: {enabled: true, sizeGiB: 1}
shutdown: {delaySeconds: 2}
config:
  access_log: off
  hot_entries: 2000000
  defaults: {set_response_headers: {X-Odd: %q, X-Number: "010", X-Switch: "no", X-Large: 31536000}}`, odd))[0]
	n := r.run(pod)
	response, _ := n.visit("http")
	for name, want := range map[string]string{"X-Odd": odd, "X-Number": "010", "X-Switch": "no", "X-Large": "31536000"} {
		if got := response.Header.Get(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	n.purge("wrong", http.StatusUnauthorized)
	n.expectHit(true)
	n.purge(n.token, http.StatusOK)
	n.expectHit(false)

	endpoint := get[serviceMonitor](r, "ServiceMonitor", "edge").Spec.Endpoints[0]
	if _, metrics := fetch(t, n.client, "GET", "http://"+n.at(endpoint.Port)+endpoint.Path, ""); !strings.Contains(metrics, "\nedge_disk_up 1\n") {
		t.Errorf("the scrape shows no disk:\n%s", metrics)
	}

	must(t, syscall.Kill(n.PID, syscall.SIGTERM))
	pace.Eventually(t, "the readiness probe to fail", func() bool { return !n.passes(pod.Spec.Containers[0].ReadinessProbe) })
	pace.Eventually(t, "edge to exit", func() bool { return syscall.Kill(n.PID, 0) != nil })
	r.run(pod).expectHit(true)
}

func aClusterSharesPurges(t *testing.T, p *plane) {
	broker := brokertest.Start(t, "authorization { user: edge, password: hush }")
	r := p.release(t, "edge")
	r.secret("broker", map[string]string{"url": "nats://edge:hush@" + broker.Addr()})
	r.secret("mine", map[string]string{"word": "open-sesame"})
	pods := r.install(newOrigin(t), "{replicas: 2, cluster: {existingSecret: broker}, adminToken: {existingSecret: mine, key: word}}")
	nodes := []*running{r.run(pods[0]), r.run(pods[1])}
	for _, n := range nodes {
		pace.Eventually(t, "a hit", func() bool {
			_, hit := n.visit("http")
			return hit
		})
	}
	nodes[0].purge("open-sesame", http.StatusOK)
	nodes[1].expectHit(false)

	broker.Stop()
	for _, n := range nodes {
		pace.Eventually(t, "the lease to end", func() bool {
			response, _ := n.visit("http")
			return strings.Contains(response.Header.Get("Cache-Status"), "fwd=bypass")
		})
		if c := n.pod.Spec.Containers[0]; !n.passes(c.ReadinessProbe) || !n.passes(c.LivenessProbe) {
			t.Error("the broker's failure takes the site down")
		}
	}
}

func podsShareTheirFetches(t *testing.T, p *plane) {
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "page", "Cache-Control: public, max-age=600")
	})
	r := p.release(t, "edge")
	values := fmt.Sprintf("{origin: %q, replicas: 2, cluster: {url: %q}, config: {cluster_lease: 8s, cluster_peer_timeout: 30s}}",
		origin.URL, brokertest.Start(t, "").URL())
	pods := r.install(values)
	nodes := []*running{r.run(pods[0]), r.run(pods[1])}
	for _, n := range nodes {
		pace.Eventually(t, "a lease and a peer", func() bool {
			ready, _ := fetch(t, n.client, "GET", "http://"+n.at("admin")+"/readyz", "")
			_, metrics := fetch(t, n.client, "GET", "http://"+n.at("admin")+"/metrics", "")
			return ready.StatusCode == http.StatusOK && strings.Contains(metrics, "\nedge_peers{state=\"up\"} 1\n")
		})
	}
	for _, n := range nodes {
		n.visit("http")
	}
	if fetches := origin.Count("/page"); fetches != 1 {
		t.Errorf("two pods have made %d fetches", fetches)
	}

	var address config.PeerAddress
	must(t, address.UnmarshalText([]byte(r.environmentAt(pods[0], "2001:db8::5")["EDGE_CLUSTER_PEER"])))
	if address != "[2001:db8::5]:8082" {
		t.Errorf("with IPv6, a pod's address is %q", address)
	}
	if address, isPeer := r.environment(r.install(values, "cluster: {shareFetches: false}")[0])["EDGE_CLUSTER_PEER"]; isPeer {
		t.Errorf("a pod that is not to share has the address %q", address)
	}
}

// satisfies reports whether such a client accepts the pod's certificate.
func (n *running) satisfies(client *tls.Config) bool {
	conn, err := tls.Dial("tcp", n.at("https"), client)
	return err == nil && conn.Close() == nil
}

func certificatesComeFromSecrets(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	issue := func(secret, host string) edgetest.Certificate {
		c := edgetest.NewCertificate(t, host)
		r.secret(secret, map[string]string{"tls.crt": reference.Read(t, c.CertFile), "tls.key": reference.Read(t, c.KeyFile)})
		return c
	}
	shop, blog := issue("shop", "shop.example"), issue("blog", "blog.example")
	authority := fmt.Sprintf("files: {ca.pem: %q}", reference.Read(t, shop.CertFile))
	n := r.run(r.install(newOrigin(t), authority, `
tls: {existingSecret: shop}
secrets: [blog]
config:
  https_redirect: true
  http3: true
  origins: {unused: {url: "https://127.0.0.1:1", ca: ca.pem}}
  sites: [{hosts: blog.example, tls_cert: /secrets/blog/tls.crt, tls_key: /secrets/blog/tls.key}]`)[0])
	if !n.satisfies(blog.Trusting) {
		t.Error("the site does not have its own certificate")
	}

	response, _ := fetch(t, n.client, "GET", "http://"+n.at("http")+"/page", "", "Host: shop.example")
	if to := response.Header.Get("Location"); to != "https://shop.example/page" {
		t.Errorf("plain HTTP gets %s to %q", response.Status, to)
	}
	n.client.Transport = &http.Transport{TLSClientConfig: shop.Trusting, DisableKeepAlives: true}
	response, _ = n.visit("https")
	if offer := response.Header.Get("Alt-Svc"); !strings.HasPrefix(offer, `h3=":443"`) {
		t.Errorf("Alt-Svc is %q, not the Service's port", offer)
	}
	quic := &http3.Transport{TLSClientConfig: shop.Trusting}
	defer quic.Close()
	if _, body := fetch(t, &http.Client{Transport: quic}, "GET", "https://"+n.at("http3")+"/page", "", "Host: shop.example"); body != "page" {
		t.Errorf("HTTP/3 gets %q", body)
	}

	r.send(t, "DELETE", r.path("Secret", "shop"), "")
	renewed := issue("shop", "shop.example")
	n.mount("tls", "/tls")
	pace.Eventually(t, "the renewed certificate", func() bool { return n.satisfies(renewed.Trusting) })
}

func obtainedCertificatesOutlastThePod(t *testing.T, p *plane) {
	authority := acmetest.Start(t, 0, "shop.example")
	r := p.release(t, "edge")
	pod := r.install(newOrigin(t), fmt.Sprintf(`
persistence: {enabled: true}
files: {ca.pem: %q}
config: {domain: shop.example, acme: {directory: %q, ca: ca.pem}}`, reference.Read(t, authority.CAFile), authority.Directory))[0]
	first := r.run(pod)
	authority.HTTP.LeadTo(first.at("http"))
	authority.TLS.LeadTo(first.at("https"))
	pace.Eventually(t, "a certificate", func() bool { return first.satisfies(authority.Trusting("shop.example")) })

	first.Stop()
	authority.SetDown(true)
	second := r.run(pod)
	pace.Eventually(t, "the stored certificate", func() bool { return second.satisfies(authority.Trusting("shop.example")) })
}
