package cluster

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/testing/brokertest"
)

func writeFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func expectWorks(t *testing.T, opts Options) {
	t.Helper()
	opts.Lease = shortLease
	expect(t, "the result", join(t, opts, fleet.Edge, nil).purge("a").Entries, 0)
}

func TestBadOptionsAreNamed(t *testing.T) {
	t.Parallel()
	const url = "nats://127.0.0.1"
	junk := writeFile(t, []byte("secret"))
	for _, test := range []struct {
		opts Options
		want string
	}{
		{Options{}, "URL 1 is not nats://"},
		{Options{URL: "127.0.0.1:4222"}, "URL 1 is not"},
		{Options{URL: url + ",http://me:secret@127.0.0.1"}, "URL 2 is not"},
		{Options{URL: url + ","}, "URL 2 is not"},
		{Options{URL: "nats://me:secret/x@127.0.0.1"}, "percent-encode"},
		{Options{URL: "nats://me:secret,x@127.0.0.1"}, "percent-encode"},
		{Options{URL: url + ":99999"}, "URL 1 is not"},
		{Options{URL: url, Name: "a.b"}, `name "a.b"`},
		{Options{URL: url, Lease: time.Millisecond}, "lease 1ms"},
		{Options{URL: url, Lease: time.Hour}, "lease 1h"},
		{Options{URL: url, Retention: time.Second}, "retention 1s"},
		{Options{URL: url, MaxBytes: 10}, "10 bytes"},
		{Options{URL: url, Replicas: 6}, "6 replicas"},
		{Options{URL: url, CertFile: junk}, "go together"},
		{Options{URL: url, CredentialsFile: junk, NKeyFile: junk}, "not both"},
		{Options{URL: url, CredentialsFile: junk + "x"}, "no such file"},
		{Options{URL: url, CredentialsFile: junk}, "credentials file"},
		{Options{URL: url, NKeyFile: junk}, "nkey file"},
		{Options{URL: url, CAFile: junk}, "root certificate"},
		{Options{URL: url, CertFile: junk, KeyFile: junk}, "client certificate"},
	} {
		if _, err := New(test.opts); err == nil || !strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%+v: got %v, want %q", test.opts, err, test.want)
		}
	}
}

func TestPasswordAndTokenAreUsedAndNeverShown(t *testing.T) {
	t.Parallel()
	for config, user := range map[string]string{
		`authorization { token: "secret,1" }`: "",
		// These are all the subjects that a node needs.
		`authorization { users: [{ user: me, password: "secret,1", permissions: {
			publish: ["edge.>", "$JS.API.>", "$JS.FC.>"], subscribe: ["edge.>"] } }] }`: "me:",
	} {
		broker, dead := brokertest.Start(t, config), brokertest.NewRelay(t, "")
		var log bytes.Buffer
		logger := slog.New(slog.NewTextHandler(&log, nil))
		refusal := expectRefusal(t, Options{URL: "nats://" + user + "secret2@" + broker.Addr(), Logger: logger}, "authorization violation")

		m := join(t, Options{URL: dead.URL() + ", nats://" + user + "secret%2C1@" + broker.Addr(), Lease: shortLease, Logger: logger}, fleet.Edge, nil)
		m.purge("a")
		must(t, m.node.Close())
		if said := refusal + log.String(); strings.Contains(said, "secret") || !strings.Contains(said, "connected to the cluster") {
			t.Errorf("the node said:\n%s", said)
		}
	}
}

func TestMissingPermissionIsNamed(t *testing.T) {
	t.Parallel()
	broker := brokertest.Start(t, `authorization { users: [{ user: me, password: pw, permissions: { publish: ["edge.>"] } }] }`)
	expectRefusal(t, Options{URL: "nats://me:pw@" + broker.Addr()}, "permissions violation")
}

func newKey(t *testing.T, create func() (nkeys.KeyPair, error)) (pair nkeys.KeyPair, public string, seed []byte) {
	t.Helper()
	pair, err := create()
	must(t, err)
	public, err = pair.PublicKey()
	must(t, err)
	seed, err = pair.Seed()
	must(t, err)
	return pair, public, seed
}

func TestNKey(t *testing.T) {
	t.Parallel()
	_, public, seed := newKey(t, nkeys.CreateUser)
	broker := brokertest.Start(t, fmt.Sprintf("authorization { users: [{ nkey: %s }] }", public))
	expectRefusal(t, Options{URL: broker.URL()}, "authorization violation")
	expectWorks(t, Options{URL: broker.URL(), NKeyFile: writeFile(t, seed)})
}

func TestCredentialsFile(t *testing.T) {
	t.Parallel()
	sign := func(claims jwt.Claims, issuer nkeys.KeyPair) string {
		token, err := claims.Encode(issuer)
		must(t, err)
		return token
	}
	operator, operatorID, _ := newKey(t, nkeys.CreateOperator)
	_, systemID, _ := newKey(t, nkeys.CreateAccount)
	account, accountID, _ := newKey(t, nkeys.CreateAccount)
	_, userID, seed := newKey(t, nkeys.CreateUser)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.DiskStorage, claims.Limits.MemoryStorage = jwt.NoLimit, jwt.NoLimit
	broker := brokertest.Start(t, fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload: { %[2]s: %q, %s: %q }",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(claims, operator)))
	credentials, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	must(t, err)
	expectRefusal(t, Options{URL: broker.URL()}, "authorization violation")
	expectWorks(t, Options{URL: broker.URL(), CredentialsFile: writeFile(t, credentials)})
}

// selfSigned returns the files of a certificate for loopback that is its own authority.
func selfSigned(t *testing.T) (certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "test"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	brokerCert, brokerKey := selfSigned(t)
	cert, key := selfSigned(t)
	broker := brokertest.Start(t, fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %q, verify: true }", brokerCert, brokerKey, cert))
	url := "tls://" + broker.Addr()
	expectRefusal(t, Options{URL: url, CertFile: cert, KeyFile: key}, "unknown authority")
	expectRefusal(t, Options{URL: url, CAFile: brokerCert}, "tls")
	expectWorks(t, Options{URL: url, CAFile: brokerCert, CertFile: cert, KeyFile: key})

	expectRefusal(t, Options{URL: "tls://" + brokertest.Start(t, "").Addr()}, "secure connection not available")
}
