package config

import (
	"strings"
	"testing"
)

func TestPeerFaultsNameTheirLineAndCure(t *testing.T) {
	t.Parallel()
	const broker, unreachable = "cluster: nats://broker\n", "is not an address at which the other nodes reach this one"
	for text, want := range map[string]string{
		broker + "cluster_peer: 10.0.0.5:8082":        "",
		broker + "cluster_peer: '[2001:db8::5]:8082'": "",
		broker + "cluster_peer: edge-1.internal:8082": "",
		broker + "cluster_peer: 8082":                 unreachable,
		broker + "cluster_peer: 0.0.0.0:8082":         unreachable,
		broker + "cluster_peer: '[::]:8082'":          unreachable,
		broker + "cluster_peer: 10.0.0.5":             unreachable,
		broker + "cluster_peer: https://edge-1:8082":  unreachable,
		broker + "cluster_peer: a~b=c:8082":           unreachable,
		broker + "cluster_peer: 10.0.0.5:8080":        ":2: cluster_peer (10.0.0.5:8080) has the same port as :8080",
		broker + "cluster_peer_timeout: 1ms":          ":2: cluster_peer_timeout must be between",
		"cluster_peer: 10.0.0.5:8082":                 ":1: cluster_peer needs a broker",
	} {
		_, err := Load(&Sources{File: fileOf(t, text), Flags: map[string][]string{"origin": {"http://app"}}, Getenv: func(name string) string {
			return map[string]string{TokenVariable: "secret"}[name]
		}})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	_, err := Load(&Sources{File: fileOf(t, broker+"origin: http://app\ncluster_peer: 10.0.0.5:8082")})
	if err == nil || !strings.Contains(err.Error(), ":3: cluster_peer needs the token") {
		t.Errorf("without a token: %v", err)
	}
}
