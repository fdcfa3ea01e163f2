//go:build helm

package deploy_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// These types are what the tests read of Kubernetes's objects.
type (
	labels   map[string]string
	selector struct{ MatchLabels labels }
	metadata struct {
		Name, UID  string
		Generation int
		Labels     labels
	}
	statefulSet struct {
		Metadata metadata
		Spec     struct{ Replicas int }
		Status   struct {
			ObservedGeneration, ReadyReplicas int
			UpdateRevision                    string
		}
	}
	pod struct {
		Metadata metadata
		Spec     struct {
			Containers                    []container
			Volumes                       []volume
			EnableServiceLinks            bool
			TerminationGracePeriodSeconds int
		}
		Status struct{ Phase string }
	}
	container struct {
		Args []string
		Env  []struct {
			Name, Value string
			ValueFrom   struct {
				SecretKeyRef *struct{ Name, Key string }
				FieldRef     *struct{ FieldPath string }
			}
		}
		Ports []struct {
			Name, Protocol string
			ContainerPort  int
		}
		VolumeMounts                                []struct{ Name, MountPath string }
		StartupProbe, ReadinessProbe, LivenessProbe probe
		Resources                                   struct{ Requests, Limits map[string]string }
	}
	probe  struct{ HTTPGet struct{ Path, Port string } }
	volume struct {
		Name                  string
		ConfigMap             *struct{ Name string }
		Secret                *struct{ SecretName string }
		PersistentVolumeClaim *struct{ ClaimName string }
	}
	service struct {
		Metadata metadata
		Spec     struct {
			Type     string
			Selector labels
			Ports    []servicePort
		}
	}
	servicePort struct {
		Name, Protocol, TargetPort string
	}
	serviceMonitor struct {
		Spec struct {
			JobLabel  string
			Selector  selector
			Endpoints []struct{ Port, Path string }
		}
	}
	budget struct {
		Status struct{ ExpectedPods, DisruptionsAllowed int }
	}
	configMap struct{ Data map[string]string }
	secret    struct{ Data map[string][]byte }
)

func (l labels) selects(m metadata) bool {
	for key, value := range l {
		if m.Labels[key] != value {
			return false
		}
	}
	return len(l) > 0
}

func get[T any](r *release, kind, name string) (object T) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.send(r.t, "GET", r.path(kind, name), "")), &object))
	return object
}

func list[T any](r *release, kind string) []T {
	r.t.Helper()
	return get[struct{ Items []T }](r, kind, "").Items
}

// report sets a pod's status as a kubelet would. If the pod has just gone, the caller sees that next.
func (r *release) report(p pod, ready string) {
	r.try(r.t, "PATCH", r.path("Pod", p.Metadata.Name)+"/status", fmt.Sprintf(
		"{apiVersion: v1, kind: Pod, metadata: {name: %s, uid: %q}, status: {phase: Running, conditions: [{type: Ready, status: %q}]}}",
		p.Metadata.Name, p.Metadata.UID, ready))
}

// rollOut reports each new pod as ready, until all are of the latest revision.
func (r *release) rollOut() (pods []pod) {
	r.t.Helper()
	pace.Eventually(r.t, "the pods, which admission may have refused", func() bool {
		set := list[statefulSet](r, "StatefulSet")[0]
		pods = list[pod](r, "Pod")
		done := set.Status.ObservedGeneration == set.Metadata.Generation && len(pods) == set.Spec.Replicas
		for _, p := range pods {
			if p.Metadata.Labels["controller-revision-hash"] != set.Status.UpdateRevision {
				done = false
			} else if p.Status.Phase != "Running" {
				r.report(p, "True")
				done = false
			}
		}
		return done
	})
	return pods
}

// reach follows a Service's port to the port of the pod that takes its traffic.
func (r *release) reach(p pod, name string) (port int) {
	r.t.Helper()
	for _, s := range list[service](r, "Service") {
		i := slices.IndexFunc(s.Spec.Ports, func(p servicePort) bool { return p.Name == name })
		if i >= 0 && s.Spec.Selector.selects(p.Metadata) {
			return r.port(p, s.Spec.Ports[i].TargetPort, s.Spec.Ports[i].Protocol)
		}
	}
	r.t.Fatalf("no Service of %s has the port %s", p.Metadata.Name, name)
	return 0
}

func (r *release) port(p pod, name, protocol string) int {
	r.t.Helper()
	for _, port := range p.Spec.Containers[0].Ports {
		if port.Name == name && port.Protocol == protocol {
			return port.ContainerPort
		}
	}
	r.t.Fatalf("%s has no %s port %s", p.Metadata.Name, protocol, name)
	return 0
}

func (r *release) environment(p pod) map[string]string { return r.environmentAt(p, "127.0.0.1") }

// environmentAt is that of a pod with this IP. A value can refer to the variables before it.
func (r *release) environmentAt(p pod, ip string) map[string]string {
	r.t.Helper()
	env := map[string]string{}
	for _, v := range p.Spec.Containers[0].Env {
		for name, value := range env {
			v.Value = strings.ReplaceAll(v.Value, "$("+name+")", value)
		}
		env[v.Name] = v.Value
		if field := v.ValueFrom.FieldRef; field != nil && field.FieldPath == "status.podIP" {
			env[v.Name] = ip
		}
		if from := v.ValueFrom; from.SecretKeyRef != nil {
			value, found := get[secret](r, "Secret", from.SecretKeyRef.Name).Data[from.SecretKeyRef.Key]
			if !found {
				r.t.Fatalf("%s needs the missing key %v", v.Name, from.SecretKeyRef)
			}
			env[v.Name] = string(value)
		}
	}
	return env
}
