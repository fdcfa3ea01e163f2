package httpmsg

import (
	"net/http"
	"strings"
)

// CheckTarget brings the request's target into origin form, or says what is wrong with it or with
// the host. Every protocol calls it before the handler, so that all refuse the same requests.
func (r *Request) CheckTarget() (problem string) {
	if !strings.HasPrefix(r.Target, "/") && (r.Target != "*" || r.Method != http.MethodOptions) {
		u, err := SplitURL(r.Target)
		if err != nil || u.Host == "" {
			return "the target is neither a path nor an http URL"
		}
		r.Host, r.Target = u.Host, u.Target
		if !strings.HasPrefix(u.Target, "/") {
			r.Target = "/" + u.Target
		}
	}
	switch {
	case strings.IndexByte(r.Target, '#') >= 0, strings.IndexByte(r.Target, ' ') >= 0:
		return "the target holds a # or a space"
	case !ValidHost(r.Host):
		return "the Host is malformed"
	}
	return ""
}
