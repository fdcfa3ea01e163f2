package origin

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/origin/internal/webservice"
)

// callState is what has been worked out about a call.
type callState struct {
	cache    *Cache
	pathInfo string
	// unreadable is set once a value could not be read for sure. Such a call is not cached.
	unreadable bool
	// tooManyValues is set once a list of IDs has been cut at maxRepeats.
	tooManyValues bool

	bodyRead, bodyCut bool
	body              []byte
	params            url.Values
	envelope          *webservice.Envelope

	// argument and fields are a command's.
	argument reflect.Value
	fields   []plainField
	// text and exact are the memory of the latest reading.
	text  [1]string
	exact []byte
}

// Body returns the request's body, and leaves it for the handler to read. It reports false
// if that is larger than [Options.MaxBodyBytes] or broken; the call is then not cached.
func (c *Call) Body() (body []byte, whole bool) {
	r := c.Request
	if !c.bodyRead && r != nil && r.Body != nil && r.Body != http.NoBody {
		var err error
		c.body, err = io.ReadAll(io.LimitReader(r.Body, int64(c.cache.opts.MaxBodyBytes)+1))
		c.bodyCut = err != nil || len(c.body) > c.cache.opts.MaxBodyBytes
		r.Body = rejoined(c.body, err, r.Body)
	}
	c.bodyRead, c.unreadable = true, c.unreadable || c.bodyCut
	return c.body, !c.bodyCut
}

// rejoined returns a body that yields the bytes already read, and then err or the rest.
func rejoined(read []byte, err error, rest io.ReadCloser) io.ReadCloser {
	after := io.Reader(rest)
	if err != nil {
		after = failingReader{err}
	}
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(read), after), rest}
}

type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

func (c *Call) single(text string) reading {
	if text == "" {
		return reading{}
	}
	c.text[0] = text
	return reading{texts: c.text[:]}
}

// read returns a reading that is valid until the next.
func (c *Call) read(k *Component) reading {
	r := c.Request
	switch k.Source {
	case FromParam:
		if k.Name == "*" {
			return c.single(r.URL.RawQuery)
		}
		return c.param(k.Name)
	case FromParamList:
		return reading{texts: slices.Sorted(slices.Values(c.form()[k.Name])), isList: true}
	case FromCookie:
		return c.cookie(k.Name)
	case FromHeader:
		if strings.EqualFold(k.Name, "Host") {
			return c.single(r.Host)
		}
		return reading{texts: r.Header.Values(k.Name)}
	case FromPathInfo:
		return c.readPathInfo(k)
	case FromPath:
		return c.single(strings.TrimSuffix(r.URL.Path, c.pathInfo))
	case FromRequestMethod:
		return c.single(cacheMethod(r))
	case FromLocale:
		return c.single(Locale(r))
	case FromSession:
		return c.reflected(c.cache.opts.Session(r, k.Name), k.Select)
	case FromAttribute:
		return c.reflected(c.cache.opts.Attribute(r, k.Name), k.Select)
	case FromSessionID:
		return c.single(c.cache.opts.SessionID(r))
	case FromArgument:
		return c.readArgument(k)
	default:
		return c.readBody(k)
	}
}

// cacheMethod answers a HEAD as a GET.
func cacheMethod(r *http.Request) string {
	if r.Method == http.MethodHead || r.Method == "" {
		return http.MethodGet
	}
	return r.Method
}

// maxScanned is the longest query or Cookie line that is read without net/http, which has limits
// of its own for longer ones.
const maxScanned = 2048

// param spares a GET the map of all its parameters, unless this one is repeated or any is malformed.
func (c *Call) param(name string) (r reading) {
	query := c.Request.URL.RawQuery
	if c.params != nil || cacheMethod(c.Request) != http.MethodGet || len(query) > maxScanned || strings.Contains(query, ";") {
		return reading{texts: c.form()[name]}
	}
	for pair := range strings.SplitSeq(query, "&") {
		own, value, _ := strings.Cut(pair, "=")
		own, nameErr := url.QueryUnescape(own)
		value, err := url.QueryUnescape(value)
		switch {
		case nameErr != nil, err != nil, own == name && r.texts != nil:
			return reading{texts: c.form()[name]}
		case own == name:
			c.text[0], r.texts = value, c.text[:]
		}
	}
	return r
}

// form is the parameters as [http.Request.FormValue] sees them.
func (c *Call) form() url.Values {
	if c.params != nil {
		return c.params
	}
	query, err := url.ParseQuery(c.Request.URL.RawQuery)
	c.params, c.unreadable = query, c.unreadable || err != nil
	if cacheMethod(c.Request) == http.MethodGet {
		return query
	}
	switch mediaType, parameters, _ := mime.ParseMediaType(c.Request.Header.Get("Content-Type")); mediaType {
	case "application/x-www-form-urlencoded":
		body, _ := c.Body()
		posted, err := url.ParseQuery(string(body))
		c.unreadable = c.unreadable || err != nil
		for name, values := range posted {
			query[name] = append(values, query[name]...)
		}
	case "multipart/form-data":
		body, _ := c.Body()
		c.addFields(multipart.NewReader(bytes.NewReader(body), parameters["boundary"]))
	}
	return c.params
}

func (c *Call) addFields(parts *multipart.Reader) {
	c.unreadable = true // a file is in no key
	for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
		if value, err := io.ReadAll(part); err == nil && part.FileName() == "" {
			c.params.Add(part.FormName(), string(value))
		}
	}
}

// plainCookie finds a cookie that every parser reads alike: its name occurs once in the only Cookie
// line, and neither that nor its value has a character that needs thought.
func plainCookie(lines []string, name string) (value string, found bool) {
	if len(lines) != 1 || len(lines[0]) > maxScanned || !isUnreserved(name, "") {
		return "", false
	}
	before, after, _ := strings.Cut(lines[0], name)
	before = strings.TrimRight(before, " ")
	value, found = strings.CutPrefix(after, "=")
	value, _, _ = strings.Cut(value, ";")
	return value, found && (before == "" || before[len(before)-1] == ';') && isUnreserved(value, "=+/%:") && !strings.Contains(after, name)
}

// isUnreserved reports whether s has only the characters that no URL escapes, and those of extra.
func isUnreserved(s, extra string) bool {
	for i := range len(s) {
		if !httpmsg.IsUnreserved(s[i]) && strings.IndexByte(extra, s[i]) < 0 {
			return false
		}
	}
	return true
}

func (c *Call) cookie(name string) reading {
	if value, found := plainCookie(c.Request.Header["Cookie"], name); found {
		c.text[0] = value
		return reading{texts: c.text[:]}
	}
	return c.parsedCookie(name)
}

func (c *Call) parsedCookie(name string) (r reading) {
	for _, cookie := range c.Request.CookiesNamed(name) {
		r.texts = append(r.texts, cookie.Value)
	}
	// net/http skips a cookie that it finds malformed, and the edge would not.
	written := 0
	for _, line := range c.Request.Header["Cookie"] {
		for cookie := range (httpmsg.Header{{Name: "Cookie", Value: line}}).Cookies() {
			if cookie.Name == name {
				written++
			}
		}
	}
	c.unreadable = c.unreadable || written != len(r.texts)
	return r
}

// Locale returns the most preferred language in a request's Accept-Language, in lower case, or "". A
// page that is keyed by [FromLocale] must choose its language by this alone.
func Locale(r *http.Request) (favourite string) {
	best := 0.0
	for member := range strings.SplitSeq(strings.Join(r.Header["Accept-Language"], ","), ",") {
		tag, parameter, _ := strings.Cut(member, ";")
		q := 1.0
		if _, weight, stated := strings.Cut(parameter, "="); stated {
			q, _ = strconv.ParseFloat(strings.TrimSpace(weight), 64)
		}
		tag = strings.TrimSpace(tag)
		if q > best && tag != "" && tag != "*" {
			favourite, best = strings.ToLower(tag), q
		}
	}
	return favourite
}

func (c *Call) readBody(k *Component) reading {
	if k.Source == FromSOAPAction {
		return c.single(webservice.Action(c.Request.Header))
	}
	body, whole := c.Body()
	if !whole || len(body) == 0 {
		return reading{}
	}
	var texts []string
	var exact []byte
	var err error
	switch k.Source {
	case FromBody:
		sum := sha256.Sum256(body)
		texts, exact = []string{hex.EncodeToString(sum[:])}, []byte(c.Request.Header.Get("Content-Type"))
	case FromJSON:
		texts, exact, err = webservice.JSONMember(body, k.Name)
	default:
		if c.envelope == nil {
			c.envelope, err = c.cache.envelopes.Parse(body)
		}
		if err == nil && k.Source == FromSOAPOperation {
			texts = []string{c.envelope.Operation}
		} else if err == nil {
			texts, exact = c.envelope.Parameter(k.Name)
		}
	}
	c.unreadable = c.unreadable || err != nil
	return reading{texts: texts, exact: exact}
}

func (c *Call) readPathInfo(k *Component) reading {
	if len(k.Select) == 0 || k.Select[0].Index == nil {
		return c.single(c.pathInfo)
	}
	position := *k.Select[0].Index
	for segment := range strings.SplitSeq(strings.TrimPrefix(c.pathInfo, "/"), "/") {
		position--
		if position == -1 {
			return c.single(segment)
		}
	}
	return reading{}
}
