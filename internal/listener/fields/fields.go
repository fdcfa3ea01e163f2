// Package fields holds the rules that HTTP/2 and HTTP/3 share for the fields of a message, so
// that both accept the same requests.
package fields

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Section is a request's head or its trailer, while it is decoded.
type Section struct {
	// MaxBytes bounds its size as it would be in HTTP/1.1.
	MaxBytes int
	// Header is the fields other than the pseudo-headers.
	Header httpmsg.Header
	// Problem is the first thing that makes it malformed.
	Problem string

	size                            int
	method, scheme, authority, path string
	hasPseudo                       bool
}

// maxFields is needed beside the limit on bytes, since a field can be one byte on the wire.
const maxFields = 1000

// IsTooLarge reports whether Add has stopped keeping fields.
func (s *Section) IsTooLarge() bool { return s.size > s.MaxBytes || len(s.Header) > maxFields }

// TooLarge returns the answer to a head that is past its limits.
func (s *Section) TooLarge() httpmsg.Rejection {
	return httpmsg.Rejection{
		Status: http.StatusRequestHeaderFieldsTooLarge,
		Reason: fmt.Sprintf("the request's headers are larger than %d bytes (limits.request_head), or more than %d", s.MaxBytes, maxFields),
	}
}

// IsTrailer reports whether the section is a well-formed trailer.
func (s *Section) IsTrailer() bool { return !s.hasPseudo && s.Problem == "" && !s.IsTooLarge() }

// Add takes the next field.
func (s *Section) Add(name, value string) {
	s.size += len(name) + len(": ") + len(value) + len("\r\n")
	switch {
	case s.IsTooLarge(), s.Problem != "":
	case !httpguts.ValidHeaderFieldValue(value):
		s.Problem = "a header's value holds a control character"
	case strings.HasPrefix(name, ":"):
		s.Problem = s.addPseudo(name, value)
	default:
		s.Problem = s.addRegular(name, value)
	}
}

func (s *Section) addPseudo(name, value string) (problem string) {
	var place *string
	switch name {
	case ":method":
		place = &s.method
	case ":scheme":
		place = &s.scheme
	case ":authority":
		place = &s.authority
	case ":path":
		place = &s.path
	}
	if place == nil || *place != "" || value == "" || len(s.Header) > 0 {
		return "a pseudo-header is unknown, repeated, empty or late"
	}
	*place, s.hasPseudo = value, true
	return ""
}

func (s *Section) addRegular(name, value string) (problem string) {
	// The value is trimmed, or routes would see spaces that the origin does not.
	f := httpmsg.Field{Name: usualName(name), Value: httpmsg.TrimSpace(value)}
	if f.Name == "" || f.Name == "Te" && !strings.EqualFold(f.Value, "trailers") {
		return fmt.Sprintf("HTTP/2 and HTTP/3 do not allow the header %.100q", name)
	}
	s.Header = append(s.Header, f)
	return ""
}

// ReadRequest sets a request's method, host, target and header. It returns the stated length of the
// body, or -1 if none is stated. The rejection's status is zero if the request is for the handler.
func (s *Section) ReadRequest(req *httpmsg.Request, bodiless bool) (length int64, _ httpmsg.Rejection) {
	req.Method, req.Host, req.Target, req.Header = s.method, s.authority, s.path, s.Header
	if s.IsTooLarge() {
		return 0, s.TooLarge()
	}
	length, framing := readFraming(req, bodiless)
	problem := cmp.Or(s.Problem, s.checkPseudo(), framing)
	if problem == "" && req.Method != http.MethodConnect { // which the handler refuses
		problem = req.CheckTarget()
	}
	if problem != "" {
		return 0, httpmsg.Rejection{Status: http.StatusBadRequest, Reason: problem}
	}
	return length, httpmsg.Rejection{}
}

func (s *Section) checkPseudo() (problem string) {
	switch {
	case !httpguts.ValidHeaderFieldName(s.method):
		return "the method is missing or malformed"
	case s.method == http.MethodConnect && s.scheme == "" && s.path == "":
		return ""
	case s.scheme != "https" && s.scheme != "http":
		return "the :scheme is neither http nor https"
	// A whole URL would name another host than the one that a proxy in front has checked.
	case !strings.HasPrefix(s.path, "/") && s.path != "*", strings.IndexByte(s.path, '\t') >= 0:
		return "the :path does not start with a slash, or holds a tab"
	}
	return ""
}

// readFraming checks the fields by which an HTTP/1.1 origin would tell where the request goes and
// where it ends. The length is -1 if it is not stated.
func readFraming(req *httpmsg.Request, bodiless bool) (length int64, problem string) {
	length = -1
	for _, f := range req.Header {
		switch f.Name {
		case "Host":
			req.Host = cmp.Or(req.Host, f.Value)
			if !strings.EqualFold(req.Host, f.Value) {
				return 0, "the request names two hosts"
			}
		case "Content-Length":
			stated, err := strconv.ParseUint(f.Value, 10, 63)
			if length >= 0 || err != nil || bodiless && stated > 0 {
				return 0, "the Content-Length is repeated, malformed or not the body's"
			}
			length = int64(stated)
		}
	}
	return length, ""
}
