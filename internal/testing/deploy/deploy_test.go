package deploy_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/config"
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../../..", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheServiceRestartsAfterACrash(t *testing.T) {
	t.Parallel()
	unit := read(t, "deploy/edge.service")
	// A panic and the runtime's fatal errors exit with 2, as wrong usage does.
	if !strings.Contains(unit, "\nRestart=on-failure\n") || regexp.MustCompile(`(?m)^(RestartPrevent|Success)ExitStatus=`).MatchString(unit) {
		t.Error("some failures do not restart it")
	}
}

func TestTheImageHasATemporaryDirectory(t *testing.T) {
	t.Parallel()
	if image := read(t, "Dockerfile"); !strings.Contains(image, "mkdir -m 1777 /image/tmp") || !strings.Contains(image, "COPY --from=build /image/ /\n") {
		t.Error("it has no /tmp that any user can write to")
	}
}

// manifest is what the tests read of the Kubernetes example, all of its documents together.
type manifest struct {
	Data map[string]string
	Spec struct {
		Template struct {
			Spec struct {
				Containers []struct {
					VolumeMounts []struct {
						Name string
						Path string `yaml:"mountPath"`
					} `yaml:"volumeMounts"`
				}
				Volumes []struct {
					Name     string
					EmptyDir *struct {
						Medium    string
						SizeLimit config.Size `yaml:"sizeLimit"`
					} `yaml:"emptyDir"`
				}
			}
		}
	}
}

func kubernetes(t *testing.T) (m manifest, c *config.Config) {
	t.Helper()
	for document := range strings.SplitSeq(read(t, "deploy/kubernetes.yaml"), "\n---\n") {
		// Kubernetes writes GiB as Gi.
		if err := yaml.Unmarshal([]byte(strings.ReplaceAll(document, "Gi}", "GiB}")), &m); err != nil {
			t.Fatal(err)
		}
	}
	file := filepath.Join(t.TempDir(), "edge.yaml")
	// The pod gets its token from a variable.
	text := strings.Replace(m.Data["edge.yaml"], "admin: :8081\n", "", 1)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(&config.Sources{File: file})
	if err != nil {
		t.Fatal(err)
	}
	return m, c
}

func TestThePodHasRoomForTheSpool(t *testing.T) {
	t.Parallel()
	m, c := kubernetes(t)
	pod := m.Spec.Template.Spec
	for _, mount := range pod.Containers[0].VolumeMounts {
		for _, v := range pod.Volumes {
			if mount.Path == "/tmp" && v.Name == mount.Name && v.EmptyDir != nil && v.EmptyDir.Medium == "" && v.EmptyDir.SizeLimit > c.Limits.Spool {
				return
			}
		}
	}
	t.Error("/tmp is not an emptyDir on disk that is larger than limits.spool")
}

func TestPurgesThroughTheServiceMatchEveryHost(t *testing.T) {
	t.Parallel()
	if _, c := kubernetes(t); !c.PurgesAnyHost() {
		t.Error("a PURGE with the Service's name as its Host would match nothing")
	}
}
