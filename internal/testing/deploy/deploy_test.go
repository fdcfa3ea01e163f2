package deploy_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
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

func TestTheImageCanObtainCertificates(t *testing.T) {
	t.Parallel()
	image := read(t, "Dockerfile")
	if !strings.Contains(image, "COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/\n") {
		t.Error("it has no roots to verify an authority with")
	}
	state := regexp.MustCompile(`\nENV XDG_STATE_HOME=(\S+)`).FindStringSubmatch(image)
	if state == nil || !strings.Contains(image, "--chown=65532:65532 /empty "+state[1]+"/edge\n") {
		t.Error("its user has no state folder to keep them in")
	}
}
