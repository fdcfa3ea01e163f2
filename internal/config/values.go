package config

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/idna"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// Each type here checks its own text, so that an error can name the line or the flag.
type (
	// Address is a host and port to listen on.
	Address string
	// Path is a file's name. In a file, it is relative to that file's folder.
	Path string
	// LogPath is a Path, "-" for standard output, or empty for no log.
	LogPath string
	// Networks is a list of addresses and CIDR ranges.
	Networks []netip.Prefix
	// OriginURL is one server.
	OriginURL string
	// IncludeHost is the scheme and host of another site that pages may include from.
	IncludeHost Endpoint
	// Host is a site's host name, or a pattern for it.
	Host string
	// PathGlob is a pattern for a request's path.
	PathGlob string
	// Method is a request method.
	Method string
	// Condition is "name" or "name=value", both patterns.
	Condition route.Condition
	// Status is a pattern for a status, written as 404 or 5xx.
	Status string
	// MediaType is a pattern for a content type.
	MediaType string
	// Name is a pattern for the name of a cookie or a parameter.
	Name string
	// ExactName is a cookie's name.
	ExactName string
	// HeaderName is a header's name.
	HeaderName string
	// EditableHeader is the name of a header that a route may set or remove.
	EditableHeader string
	// HeaderValue is a header's value.
	HeaderValue string
	// LogLevel is the least severity that is logged.
	LogLevel string
	// LogFormat is the format of the log.
	LogFormat string
	// AccessFormat is the format of the access log.
	AccessFormat string
)

// accept stores value if it is ok, and otherwise says what was wanted instead.
func accept[T ~string](into *T, value string, ok bool, text []byte, wanted string) error {
	if !ok {
		return fmt.Errorf("%q is not %s", text, wanted)
	}
	*into = T(value)
	return nil
}

func oneOf[T ~string](into *T, text []byte, choices ...string) error {
	value := strings.ToLower(string(text))
	return accept(into, value, slices.Contains(choices, value), text, "one of "+strings.Join(choices, ", "))
}

// UnmarshalText takes a bare port for that port on every interface.
func (a *Address) UnmarshalText(text []byte) error {
	address := string(text)
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	return accept(a, address, err == nil, text, "an address such as :8080 or 127.0.0.1:8080")
}

// UnmarshalText takes any text.
func (p *Path) UnmarshalText(text []byte) error {
	*p = Path(text)
	return nil
}

const standardOutput = "-"

// UnmarshalText treats words such as "stdout" and "off" as keywords, not as file names.
func (p *LogPath) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "off", "false", "no", "none":
		*p = ""
	case "stdout":
		*p = standardOutput
	case "on", "true", "yes":
		return fmt.Errorf("%q does not say where: give a file, or stdout", text)
	default:
		*p = LogPath(text)
	}
	return nil
}

// UnmarshalText adds networks that commas or spaces separate.
func (n *Networks) UnmarshalText(text []byte) error {
	for _, word := range splitList(string(text)) {
		prefix, err := netip.ParsePrefix(word)
		if address, addressErr := netip.ParseAddr(word); addressErr == nil {
			address = address.Unmap()
			prefix, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return fmt.Errorf("%q is not an IP address or a range such as 10.0.0.0/8", word)
		}
		*n = append(*n, prefix.Masked())
	}
	return nil
}

func splitList(text string) []string { return strings.Fields(strings.ReplaceAll(text, ",", " ")) }

// UnmarshalText checks the URL's form.
func (u *OriginURL) UnmarshalText(text []byte) error {
	_, err := ParseOrigin(string(text))
	*u = OriginURL(text)
	return err
}

// UnmarshalText requires the scheme, since that decides how the host is reached.
func (h *IncludeHost) UnmarshalText(text []byte) error {
	address, err := ParseOrigin(string(text))
	if err != nil || address.Socket != "" || address.Scheme == "h2c" || !strings.Contains(string(text), "://") {
		return fmt.Errorf("%q is not a scheme and a host, such as https://cdn.example", text)
	}
	*h = IncludeHost(address)
	return nil
}

// UnmarshalText brings a name into the form that browsers send.
func (h *Host) UnmarshalText(text []byte) error {
	name, err := idna.Punycode.ToASCII(strings.ToLower(strings.TrimSuffix(string(text), ".")))
	_, port := httpmsg.SplitHost(name)
	ok := err == nil && name != "" && port == "" && httpguts.ValidHostHeader(name) && !strings.Contains(name, ",")
	return accept(h, name, ok, text, "a host name without scheme or port, such as shop.example or *.shop.example")
}

var (
	// otherSyntax finds regular expressions and shell braces, which would silently match nothing.
	otherSyntax  = regexp.MustCompile(`^[~^]|\$$|[|{\\]|\(\.[*+]\)|\][*+]`)
	severalPaths = regexp.MustCompile(`[,\s][/*]`)
	methodName   = regexp.MustCompile(`^[A-Za-z][\w-]*$`)
)

func checkPattern(pattern string) error {
	if otherSyntax.MatchString(pattern) {
		return fmt.Errorf("%q is not a pattern: * is the only wildcard, and alternatives are written as a list, [a, b]", pattern)
	}
	return nil
}

// UnmarshalText decodes the pattern, since paths are matched decoded.
func (p *PathGlob) UnmarshalText(text []byte) error {
	pattern := string(text)
	if err := checkPattern(pattern); err != nil {
		return err
	}
	if severalPaths.MatchString(pattern) {
		return fmt.Errorf("%q is not one path; write several as [/a, /b]", text)
	}
	ok := (strings.HasPrefix(pattern, "/") || strings.HasPrefix(pattern, "*")) && !strings.Contains(pattern, "?")
	return accept(p, route.LiteralPath(pattern), ok, text, "a path without a query, such as /news/* or *.css")
}

// UnmarshalText takes any case.
func (m *Method) UnmarshalText(text []byte) error {
	return accept(m, strings.ToUpper(string(text)), methodName.Match(text), text, "one method such as GET; write several as [GET, POST]")
}

// UnmarshalText also takes "name: value".
func (c *Condition) UnmarshalText(text []byte) error {
	name, value := string(text), "*"
	if at := strings.IndexAny(name, "=:"); at >= 0 {
		name, value = strings.TrimSpace(name[:at]), strings.TrimSpace(name[at+1:])
	}
	if name == "" || strings.ContainsAny(name, " ,;") {
		return fmt.Errorf("%q is not a name, or a name=value", text)
	}
	*c = Condition{Name: name, Value: value}
	return checkPattern(name)
}

// UnmarshalText takes any case.
func (m *MediaType) UnmarshalText(text []byte) error {
	value := strings.ToLower(string(text))
	return accept(m, value, strings.ContainsAny(value, "/*") && !strings.ContainsAny(value, " ,;|"), text, "a content type such as text/html or text/*")
}

var statusPattern = regexp.MustCompile(`^[1-5](\d\d|[xX][xX])$`)

// UnmarshalText takes a status or a class.
func (s *Status) UnmarshalText(text []byte) error {
	return accept(s, strings.Replace(strings.ToLower(string(text)), "xx", "*", 1), statusPattern.Match(text), text, "a status such as 404, or a class such as 5xx")
}

// UnmarshalText refuses what no name can hold.
func (n *Name) UnmarshalText(text []byte) error {
	if err := checkPattern(string(text)); err != nil {
		return err
	}
	return accept(n, string(text), len(text) > 0 && !strings.ContainsAny(string(text), " ,;=&"), text, "one name; write several as [a, b]")
}

// UnmarshalText refuses a pattern, which would silently match nothing.
func (n *ExactName) UnmarshalText(text []byte) error {
	return accept(n, string(text), len(text) > 0 && !strings.ContainsAny(string(text), " ,;=*|"), text, "one whole cookie name")
}

// UnmarshalText takes any case.
func (n *HeaderName) UnmarshalText(text []byte) error {
	name := string(text)
	return accept(n, http.CanonicalHeaderKey(name), httpguts.ValidHeaderFieldName(name) && !strings.ContainsAny(name, "*|"), text, "one whole header name")
}

// UnmarshalText refuses the headers that frame a message.
func (n *EditableHeader) UnmarshalText(text []byte) error {
	if err := (*HeaderName)(n).UnmarshalText(text); err != nil {
		return err
	}
	field := httpmsg.Field{Name: string(*n)}
	ok := !field.IsAny("Content-Length", "Content-Encoding", "Content-Range") && len(httpmsg.Header{field}.AppendEndToEnd(nil)) == 1
	return accept(n, string(*n), ok, text, "a header that a route can change: it describes the connection, or how the body is sent")
}

// UnmarshalText refuses line breaks and other control characters.
func (v *HeaderValue) UnmarshalText(text []byte) error {
	return accept(v, string(text), httpguts.ValidHeaderFieldValue(string(text)), text, "a header value on one line")
}

// UnmarshalText takes any case.
func (l *LogLevel) UnmarshalText(text []byte) error {
	if strings.EqualFold(string(text), "warning") {
		text = []byte("warn")
	}
	return oneOf(l, text, "debug", "info", "warn", "error")
}

// UnmarshalText takes any case.
func (f *LogFormat) UnmarshalText(text []byte) error { return oneOf(f, text, "text", "json") }

// UnmarshalText takes any case.
func (f *AccessFormat) UnmarshalText(text []byte) error { return oneOf(f, text, "combined", "json") }
