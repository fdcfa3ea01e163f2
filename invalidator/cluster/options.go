package cluster

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
)

// Options configures a [Node]. Only URL is needed.
type Options struct {
	// URL is the broker's, such as "nats://10.0.0.5:4222", or several separated by commas.
	// The scheme "tls" insists on TLS. A URL may hold "user:password@" or "token@", which
	// no error and no log line repeats.
	URL string
	// Name tells clusters on one broker apart. It is the stream's name and the first word
	// of every subject. The default is "edge".
	Name string
	// Lease is how long a member may serve from its cache after proving that it is up to date. It
	// is also the longest that a failed member can delay an invalidation. Give every node the same
	// value. The default is two seconds.
	Lease time.Duration
	// PreferAvailability lets the member serve from its cache without a lease. While it is cut off,
	// it may then serve what has been invalidated.
	PreferAvailability bool

	// Retention, MaxBytes and Replicas configure the JetStream stream that holds the log. They
	// apply only if this node is the one that creates it. The defaults are 24 hours, 1 GiB and 1.
	Retention time.Duration
	MaxBytes  int64
	Replicas  int

	// CredentialsFile holds a user's JWT and seed, and NKeyFile a seed alone.
	CredentialsFile, NKeyFile string
	// CAFile holds the authorities that the broker's certificate is checked against, in
	// place of the system's. CertFile and KeyFile are the node's own certificate. All are
	// PEM, turn TLS on, and are read again for each connection.
	CAFile, CertFile, KeyFile string

	// Logger is told when the broker is lost or found, and of each flush. Nil means silence.
	Logger *slog.Logger
}

// The defaults of [Options].
const (
	DefaultName      = "edge"
	DefaultLease     = 2 * time.Second
	DefaultRetention = 24 * time.Hour
	DefaultMaxBytes  = 1 << 30
)

const (
	minLease    = 100 * time.Millisecond
	maxLease    = time.Minute
	minLogBytes = 1 << 20
	maxReplicas = 5 // JetStream's limit
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func (o Options) withDefaults() Options {
	o.Name, o.Lease = cmp.Or(o.Name, DefaultName), cmp.Or(o.Lease, DefaultLease)
	o.Retention, o.MaxBytes, o.Replicas = cmp.Or(o.Retention, DefaultRetention), cmp.Or(o.MaxBytes, DefaultMaxBytes), cmp.Or(o.Replicas, 1)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	return o
}

// An OptionError is the error of [New].
type OptionError struct {
	// Field is the one of [Options] that is at fault, such as "Lease".
	Field string
	Err   error
}

func (e *OptionError) Error() string { return "cluster: " + e.Err.Error() }
func (e *OptionError) Unwrap() error { return e.Err }

func badOption(field, format string, args ...any) error {
	return &OptionError{field, fmt.Errorf(format, args...)}
}

func (o *Options) validate() error {
	switch {
	case !validName.MatchString(o.Name):
		return badOption("Name", "the name %q is not up to 64 letters, digits, - and _", o.Name)
	case o.Lease < minLease || o.Lease > maxLease:
		return badOption("Lease", "the lease %v is not between %v and %v", o.Lease, minLease, maxLease)
	case o.Retention < 2*o.Lease:
		return badOption("Retention", "the retention %v is shorter than two leases", o.Retention)
	case o.MaxBytes < minLogBytes:
		return badOption("MaxBytes", "the log's size of %d bytes is below 1 MiB", o.MaxBytes)
	case o.Replicas < 1 || o.Replicas > maxReplicas:
		return badOption("Replicas", "%d replicas are not between 1 and %d", o.Replicas, maxReplicas)
	case o.CredentialsFile != "" && o.NKeyFile != "":
		return badOption("NKeyFile", "give a credentials file or an nkey file, not both")
	case o.CertFile != "" && o.KeyFile == "":
		return badOption("CertFile", "a client certificate and its key go together")
	case o.CertFile == "" && o.KeyFile != "":
		return badOption("KeyFile", "a client certificate and its key go together")
	}
	return checkURLs(o.URL)
}

// checkURLs quotes nothing: in a URL that is wrong, any part may be the password.
func checkURLs(list string) error {
	for i, raw := range strings.Split(list, ",") {
		if !isBrokerURL(strings.TrimSpace(raw)) {
			return badOption("URL", "URL %d is not nats://[user:password@]host[:port] or the same with tls:// (percent-encode any , / ? # or %% in a password)", i+1)
		}
	}
	return nil
}

func isBrokerURL(raw string) bool {
	u, err := url.Parse(raw)
	if err != nil || !slices.Contains([]string{"nats", "tls"}, u.Scheme) {
		return false
	}
	port, err := strconv.ParseUint(cmp.Or(u.Port(), "4222"), 10, 16)
	return err == nil && port > 0 && u.Hostname() != "" && strings.TrimPrefix(u.Path, "/")+u.RawQuery+u.Fragment == ""
}

// security reads the files that the options name, and returns the client's options for them.
func (o *Options) security() ([]nats.Option, error) {
	var options []nats.Option
	if o.CredentialsFile != "" {
		if err := checkCredentials(o.CredentialsFile); err != nil {
			return nil, badOption("CredentialsFile", "the credentials file: %w", err)
		}
		options = append(options, nats.UserCredentials(o.CredentialsFile))
	}
	if o.NKeyFile != "" {
		option, err := nats.NkeyOptionFromSeed(o.NKeyFile)
		if err != nil {
			return nil, badOption("NKeyFile", "the nkey file %s: %w", o.NKeyFile, err)
		}
		options = append(options, option)
	}
	if o.CAFile != "" {
		option := nats.RootCAs(o.CAFile)
		if err := option(new(nats.Options)); err != nil {
			return nil, &OptionError{"CAFile", err}
		}
		options = append(options, option)
	}
	if o.CertFile != "" {
		option := nats.ClientCert(o.CertFile, o.KeyFile)
		if err := option(new(nats.Options)); err != nil {
			return nil, &OptionError{"CertFile", err}
		}
		options = append(options, option)
	}
	return options, nil
}

func checkCredentials(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	defer clear(text)
	if _, err := nkeys.ParseDecoratedUserNKey(text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// brokerTimeout is how long the broker may take to answer. A short lease does not shorten it,
// since giving up on a connection fails every invalidation that is waiting.
func (o *Options) brokerTimeout() time.Duration { return max(o.Lease, 2*time.Second) }
