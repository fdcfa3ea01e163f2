//go:build helm

package deploy_test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/testing/reference"
)

// The cases share a control plane, which takes seconds to start.
func TestChart(t *testing.T) {
	t.Parallel()
	p := startPlane(t)
	for name, test := range map[string]func(*testing.T, *plane){
		"KubernetesAcceptsWhatItRenders":     kubernetesAcceptsWhatItRenders,
		"KubernetesRefusesASpoiltChart":      kubernetesRefusesASpoiltChart,
		"BadValuesAreRefusedWithTheCure":     badValuesAreRefusedWithTheCure,
		"MemoryFollowsTheCache":              memoryFollowsTheCache,
		"UpgradesKeepTheToken":               upgradesKeepTheToken,
		"ALonePodDrainsAndIsNeverDoubled":    aLonePodDrainsAndIsNeverDoubled,
		"AClusterDrainsOnePodAtATime":        aClusterDrainsOnePodAtATime,
		"PodsThatShareNoLogNeverRunTogether": podsThatShareNoLogNeverRunTogether,
		"ObtainedCertificatesOutlastThePod":  obtainedCertificatesOutlastThePod,
		"OneNodeServes":                      oneNodeServes,
		"AClusterSharesPurges":               aClusterSharesPurges,
		"PodsShareTheirFetches":              podsShareTheirFetches,
		"CertificatesComeFromSecrets":        certificatesComeFromSecrets,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, p)
		})
	}
}

// everything sets each value that the other sets leave alone, to text that YAML could misread.
const everything = `
imagePullPolicy: Always
imagePullSecrets: [{name: "1"}]
config: {http3: true, https_redirect: true}
files: {"404": "no"}
secrets: ["2", a.b]
env: [{name: GOGC, value: "200"}]
replicas: 3
cluster: {existingSecret: "3", key: "null"}
adminToken: {existingSecret: "true", key: "4"}
tls: {existingSecret: "1e3"}
cacheMiB: 1048576
resources: {limits: {cpu: 2}}
persistence: {enabled: true, sizeGiB: 2000000, storageClass: "5"}
service: {type: LoadBalancer, annotations: {a: "true", b: "x: {{ y }}\n# z"}}
serviceMonitor: {enabled: true, labels: {release: "6"}, interval: 1m}
podAnnotations: {c: "7"}
podLabels: {d: "off", app.kubernetes.io/name: other}
podSecurityContext: {runAsUser: null, runAsGroup: null, fsGroup: 1000660000}
priorityClassName: system-cluster-critical
nodeSelector: {e: "8"}
tolerations: [{key: f, operator: Exists}]
affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [{matchExpressions: [{key: g, operator: Exists}]}]}}}
topologySpreadConstraints: [{topologyKey: zone, maxSkew: 1, whenUnsatisfiable: DoNotSchedule}]
`

func kubernetesAcceptsWhatItRenders(t *testing.T, p *plane) {
	sets := map[string]string{
		"edge":                           "{}",
		"123":                            "{config: null, resources: null, podSecurityContext: null, service: {type: NodePort}}",
		"shop.example":                   "{origin: '', config: {sites: {hosts: a.example, origin: 'http://a', tls_cert: a, tls_key: b}, http3: 'on'}}",
		strings.Repeat("e", 47):          "{config: {acme: {}}, persistence: {enabled: true, diskCache: false}}",
		strings.Repeat("e", 48):          "{config: {https_redirect: true, proxy_protocol: 10.0.0.0/8}}",
		strings.Repeat("long", 13):       everything,
		strings.Repeat("edge", 13):       "{}",
		strings.Repeat("edge", 13) + "s": "{}",
	}
	blocks := reference.Blocks(t, "../../../docs/guides/install.md")
	blocks = slices.DeleteFunc(blocks, func(b reference.Block) bool { return b.Language != "yml" })
	if len(blocks) == 0 {
		t.Error("the manual has no example of values")
	}
	for i, block := range blocks {
		sets[fmt.Sprint("manual-", i)] = block.Text
	}
	for name, values := range sets {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := p.release(t, name)
			_, err := r.helm([]string{"lint", "--strict", chart}, least, values)
			must(t, err)
			for _, pod := range r.install(values) {
				r.expectWired(pod)
			}
			for _, document := range r.render(values) {
				if status, answer := r.apply(document); status != http.StatusOK {
					t.Errorf("%d %s for:\n%s", status, answer, document)
				}
			}
		})
	}
}

func (r *release) render(values string) []string {
	r.t.Helper()
	text, err := r.helm([]string{"template", r.name, chart}, least, values)
	must(r.t, err)
	return strings.Split(text, "\n---\n")
}

func (r *release) apply(document string) (status int, answer string) {
	r.t.Helper()
	object := parse[struct {
		Kind     string
		Metadata metadata
	}](r.t, document)
	return r.try(r.t, "PATCH", r.path(object.Kind, object.Metadata.Name), document)
}

// expectWired checks what the API server does not: that names and selectors lead somewhere.
func (r *release) expectWired(p pod) {
	r.t.Helper()
	if p.Spec.EnableServiceLinks {
		r.t.Error("the Services would set EDGE_* variables")
	}
	for _, s := range list[service](r, "Service") {
		for _, port := range s.Spec.Ports {
			target := r.reach(p, port.Name)
			if port.Name == "admin" && s.Spec.Type != "ClusterIP" {
				r.t.Errorf("the admin port is on a Service of type %s", s.Spec.Type)
			}
			if target < 1024 {
				r.t.Errorf("the pod may not listen on port %d", target)
			}
		}
	}
	for _, monitor := range list[serviceMonitor](r, "ServiceMonitor") {
		found := slices.DeleteFunc(list[service](r, "Service"), func(s service) bool { return !monitor.Spec.Selector.MatchLabels.selects(s.Metadata) })
		if len(found) != 1 || found[0].Spec.Ports[0].Name != monitor.Spec.Endpoints[0].Port {
			r.t.Fatalf("the ServiceMonitor %+v finds %+v", monitor, found)
		}
		job := fmt.Sprintf("job=%q", found[0].Metadata.Labels[monitor.Spec.JobLabel])
		if !strings.Contains(read(r.t, "deploy/alerts.yml"), job) {
			r.t.Errorf("the alerts do not watch %s", job)
		}
	}
}

// kubernetesRefusesASpoiltChart shows that the checks above can fail.
func kubernetesRefusesASpoiltChart(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	documents := r.render(everything)
	for _, c := range []struct{ right, wrong, want string }{
		{"readinessProbe:", "readynessProbe:", "readynessProbe"},
		{"jobLabel:", "jobLable:", "jobLable"},
		{`value: "200"`, "value: 200", "expected string"},
		{"protocol: UDP, port", "protocol: QUIC, port", "Unsupported value"},
	} {
		i := slices.IndexFunc(documents, func(d string) bool { return strings.Contains(d, c.right) })
		if status, answer := r.apply(strings.Replace(documents[i], c.right, c.wrong, 1)); status < 400 || !strings.Contains(answer, c.want) {
			t.Errorf("%s: %d %s", c.wrong, status, answer)
		}
	}
	r.install()
	asRoot := strings.NewReplacer(`"runAsUser":65532`, `"runAsUser":0`, `"name":"edge-0"`, `"name":"root"`)
	admitted := r.send(t, "GET", r.path("Pod", "edge-0"), "")
	if status, answer := r.try(t, "POST", r.path("Pod", ""), asRoot.Replace(admitted)); status != http.StatusForbidden || !strings.Contains(answer, "PodSecurity") {
		t.Errorf("a pod that runs as root: %d %s", status, answer)
	}
}

func badValuesAreRefusedWithTheCure(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	for values, want := range map[string]string{
		"image: ''":                           "set image",
		"origin: ''":                          "set origin",
		"origin: app:3000":                    "origin",
		"config: {origin: 'http://b'}":        "not both",
		"replicas: 2":                         "a purge would reach one pod.*cluster.url",
		"{replicas: 2, cluster: {url: ' '}}":  "url",
		"replicaCount: 2":                     "replicaCount",
		"persistence: {enable: true}":         "enable",
		"resources: {limit: {cpu: 1}}":        "limit",
		"podSecurityContext: {runAsUsr: 1}":   "runAsUsr",
		"podLabels: {a: 1}":                   "string",
		"files: {edge.yaml: ''}":              "edge.yaml",
		"config: {log_lever: warn}":           "log_lever",
		"config: {routes: [{pth: /a}]}":       "pth",
		"config: {defaults: {ttl: soon}}":     "ttl",
		"config: {cache_size: 2GiB}":          "use cacheMiB",
		"config: {cluster: 'nats://a'}":       "use cluster.url",
		"config: {cluster_peer: 'a:8082'}":    "use cluster.shareFetches",
		"env: [{name: EDGE_DISK, value: /a}]": "EDGE_DISK",
		"cluster: {url: 'nats://a:b@c'}":      "cluster.existingSecret",
		"config: {http3: true}":               "needs a certificate",
		"config: {https_redirect: true}":      "trusted_proxies",
		"config: {domain: shop.example}":      "set persistence.enabled",

		"config: {sites: [{hosts: a.example, https_redirect: true}]}":          "trusted_proxies",
		"cluster: {url: 'nats://a', existingSecret: b}":                        "not both",
		"{config: {acme: {storage: /a}}, persistence: {enabled: true}}":        "leave out config.acme.storage",
		"{config: {acme: {}}, replicas: 2, cluster: {url: 'nats://a'}}":        "single replica",
		"{tls: {existingSecret: a}, service: {httpsPort: 80}}":                 "must differ",
		"{cacheMiB: 1024, resources: {limits: {memory: 1.5Gi}}}":               "at least 1584Mi",
		"{cacheMiB: 1024, resources: {requests: {memory: 1600M}}}":             "at least 1584Mi",
		"{persistence: {enabled: true}, resources: {limits: {memory: 495Mi}}}": "at least 496Mi",
	} {
		if _, err := r.helm([]string{"template", r.name, chart}, least, values); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%s: got %v, want %s", values, err, want)
		}
	}
}

func memoryFollowsTheCache(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	for values, want := range map[string]string{
		"cacheMiB: 1024":                                               "2304Mi of 2304Mi",
		"resources: {limits: {memory: 432Mi}}":                         "432Mi of 432Mi",
		"resources: {requests: {memory: 2Gi}}":                         "2Gi of 2Gi",
		"resources: {requests: {memory: 500M}, limits: {memory: 1Gi}}": "500M of 1Gi",
	} {
		got := r.install(values)[0].Spec.Containers[0].Resources
		if got.Requests["memory"]+" of "+got.Limits["memory"] != want {
			t.Errorf("%s: got %v, want %s", values, got, want)
		}
	}
}

func upgradesKeepTheToken(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	last := r.install()[0]
	token := r.environment(last)["EDGE_ADMIN_TOKEN"]
	other := p.release(t, "edge")
	if len(token) < 32 || token == other.environment(other.install()[0])["EDGE_ADMIN_TOKEN"] {
		t.Errorf("the token %q is not random", token)
	}
	for _, step := range []struct {
		values   string
		replaces bool
	}{
		{"service: {annotations: {a: b}}", false},
		{"config: {defaults: {ttl: 1m}}", true},
		{"{config: {defaults: {ttl: 1m}}, files: {a.pem: b}}", true},
		{"tls: {existingSecret: a}", true},
		{"{tls: {existingSecret: a}, config: {http3: true}}", true},
	} {
		next := r.install(step.values)[0]
		if replaced := next.Metadata.UID != last.Metadata.UID; replaced != step.replaces {
			t.Errorf("%s: replaced the pod: %t", step.values, replaced)
		}
		if r.environment(next)["EDGE_ADMIN_TOKEN"] != token {
			t.Errorf("%s: the token has changed", step.values)
		}
		last = next
	}
	if tcp, udp := r.reach(last, "https"), r.reach(last, "http3"); tcp != 8443 || udp != 8443 {
		t.Errorf("TLS is on port %d, and HTTP/3 on %d", tcp, udp)
	}
	if port := r.reach(r.install("tls: {existingSecret: a}")[0], "https"); port != 8443 {
		t.Errorf("without HTTP/3, TLS is on port %d", port)
	}
}

// evict does what a drain does.
func (r *release) evict(p pod) (status int) {
	status, _ = r.try(r.t, "POST", r.path("Pod", p.Metadata.Name)+"/eviction",
		fmt.Sprintf("{apiVersion: policy/v1, kind: Eviction, metadata: {name: %s}}", p.Metadata.Name))
	return status
}

func aLonePodDrainsAndIsNeverDoubled(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	old := r.install()[0]
	// A pod on a node lasts until its kubelet has stopped it.
	r.send(t, "POST", r.path("Pod", "edge-0")+"/binding", "{apiVersion: v1, kind: Binding, metadata: {name: edge-0}, target: {name: node}}")
	ready := func(n int) {
		pace.Eventually(t, "the controller", func() bool { return get[statefulSet](r, "StatefulSet", "edge").Status.ReadyReplicas == n })
	}
	ready(1)
	if status := r.evict(old); status != http.StatusCreated {
		t.Fatalf("the eviction got %d", status)
	}
	r.report(old, "False")
	ready(0)
	if pods := list[pod](r, "Pod"); len(pods) != 1 || pods[0].Metadata.UID != old.Metadata.UID {
		t.Fatalf("while the old pod stops, there are %+v", pods)
	}
	r.send(t, "DELETE", r.path("Pod", "edge-0")+"?gracePeriodSeconds=0", "")
	if r.rollOut()[0].Metadata.UID == old.Metadata.UID {
		t.Error("the pod was not replaced")
	}
}

const twoPods = "{replicas: 2, cluster: {url: 'nats://nats:4222'}}"

func aClusterDrainsOnePodAtATime(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	pods := r.install(twoPods)
	pace.Eventually(t, "the budget to count both pods", func() bool {
		status := get[budget](r, "PodDisruptionBudget", "edge").Status
		return status.ExpectedPods == 2 && status.DisruptionsAllowed == 1
	})
	if first, second := r.evict(pods[0]), r.evict(pods[1]); first != http.StatusCreated || second != http.StatusTooManyRequests {
		t.Errorf("two evictions got %d and %d", first, second)
	}
}

func podsThatShareNoLogNeverRunTogether(t *testing.T, p *plane) {
	r := p.release(t, "edge")
	refused := func(values ...string) {
		t.Helper()
		if _, err := r.upgrade(values...); err == nil || !strings.Contains(err.Error(), "miss each other's purges") {
			t.Fatalf("%s: got %v", values, err)
		}
	}
	r.install()
	refused(twoPods)
	r.install(twoPods, "replicas: 1")
	r.install(twoPods)
	refused(twoPods, "config: {cluster_name: other}")
	refused()
	r.install(twoPods, "replicas: 1")
	r.install()
}
