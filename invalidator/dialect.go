package invalidator

import (
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// A dialect is one way to write an invalidation in HTTP. It only translates:
// limits, validation and logging are the gateway's, and the same for all.
type dialect struct {
	name   string
	decode func(*request) (order, error)
	refuse func(w http.ResponseWriter, status int, cause string)
}

// A request is what a dialect reads.
type request struct {
	method string
	// site is "http://" and a host name, or empty if the request is about every host.
	site string
	// target is as it was sent: parsing would change a URL, and break a regular expression.
	target string
	header http.Header
	body   []byte
}

// An order is a decoded request, and the way to answer it.
type order struct {
	messages []Message
	// confirm gets what each message has done.
	confirm func(w http.ResponseWriter, results []Result)
	// list is set instead of confirm for a preview of the one message.
	list func(w http.ResponseWriter, urls []string)
}

// IsPurge reports whether a request to a site is meant for its cache: its method is PURGE,
// BAN, URIBAN or PURGEKEYS, or it is a POST of the ESI Invalidation Protocol.
func IsPurge(method, target string) bool {
	return isPurgeMethod(method) || method == http.MethodPost && pathOf(target) == protocolPath
}

// Dialect names the dialect in which a [Gateway] reads r: "json", "url", "regex", "keys",
// "ban", "magento", "fastly" or "esi". It returns "" if r is not meant for a gateway.
func Dialect(r *http.Request) string {
	if d, recognized := dialectOf(r); recognized {
		return d.name
	}
	return ""
}

func dialectOf(r *http.Request) (d dialect, recognized bool) {
	path := pathOf(rawTarget(r))
	switch {
	case isPurgeMethod(r.Method):
		return varnishDialect(r.Method, rawTarget(r), r.Header), true
	case r.Method == http.MethodPost && path == protocolPath:
		return dialect{"esi", decodeProtocol, refuseInText}, true
	case r.Method == http.MethodPost && isFastlyPath(path):
		return dialect{"fastly", decodeFastly, refuseAsFastly}, true
	}
	return dialect{"json", decodeJSON, refuseInJSON}, path == gatewayPath
}

func isPurgeMethod(method string) bool {
	return method == methodPurge || method == methodBan || method == methodPurgeKeys || method == methodURIBan
}

func pathOf(target string) string {
	path, _ := httpmsg.SplitTarget(target)
	return path
}

// rawTarget returns the path and query as they were sent.
func rawTarget(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r.RequestURI
	}
	if absolute, err := httpmsg.SplitURL(r.RequestURI); err == nil && absolute.Host != "" {
		return "/" + strings.TrimPrefix(absolute.Target, "/")
	}
	return r.URL.RequestURI()
}
