// Package purgeapi holds the rules of the invalidation API that package invalidator shares with the
// edge and its commands, and does not export: where the gateway is, and how large a pattern is.
package purgeapi

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// Path is where the admin listener takes invalidations.
const Path = "/v1/invalidate"

// BaseURL returns the URL of an admin listener, to which a route's path can be appended. It takes
// "host:port", or an http or https URL, which may end in [Path].
func BaseURL(adminURL string) (string, error) {
	if strings.Contains(adminURL, "@") {
		// Not quoted, since it may hold a password.
		return "", errors.New("the admin address must not hold credentials: give the token separately")
	}
	raw := adminURL
	if !strings.Contains(raw, "://") {
		raw = "http://" + raw
	}
	u, err := url.Parse(raw)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname()+u.Port() == "" || u.RawQuery+u.Fragment != "" {
		return "", fmt.Errorf("bad admin address %q: want host:port, or an http or https URL without a query", adminURL)
	}
	if u.Hostname() == "" {
		// ":8081" is how a listener's address is written; it means this machine.
		u.Host = net.JoinHostPort("127.0.0.1", u.Port())
	}
	u.Path = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), Path)
	return u.String(), nil
}
