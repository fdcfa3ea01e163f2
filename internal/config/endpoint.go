package config

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Endpoint is where an origin server listens.
type Endpoint struct {
	Scheme, Host string
	Socket       string // a path, for a unix socket
}

// ParseOrigin reads an origin's URL. A bare host:port means http.
func ParseOrigin(raw string) (Endpoint, error) {
	if path, ok := strings.CutPrefix(raw, "unix:"); ok {
		path = strings.TrimPrefix(path, "//")
		if path == "" {
			return Endpoint{}, fmt.Errorf("origin %q names no socket: write unix:/path/to/socket", raw)
		}
		return Endpoint{Scheme: "http", Host: "localhost", Socket: path}, nil
	}
	full := raw
	if _, port := httpmsg.SplitHost(raw); port != "" && !strings.Contains(raw, "//") {
		full = "http://" + raw
	}
	u, err := url.Parse(full)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" && u.Scheme != "h2c" || u.Hostname() == "" {
		return Endpoint{}, fmt.Errorf("origin %q is not http://host:port, https://host:port, h2c://host:port or unix:/path", raw)
	}
	if u.User != nil {
		return Endpoint{}, fmt.Errorf("origin %q holds credentials: set an Authorization header on a route instead", u.Redacted())
	}
	if _, err := strconv.ParseUint(cmp.Or(u.Port(), "80"), 10, 16); err != nil {
		return Endpoint{}, fmt.Errorf("origin %q has a port above 65535", raw)
	}
	if u.Path != "" && u.Path != "/" || u.RawQuery != "" || u.Fragment != "" {
		return Endpoint{}, fmt.Errorf("origin %q has a path or query, but requests are forwarded with their own URL: write %s://%s",
			raw, u.Scheme, u.Host)
	}
	return Endpoint{Scheme: u.Scheme, Host: u.Host}, nil
}
