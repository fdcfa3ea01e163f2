package rules

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// Request is what rules can read of a request.
type Request struct {
	Method, Scheme, Host, Target string
	Header                       httpmsg.Header
	// Client is not valid if a trusted proxy has named something other than an address.
	Client  netip.Addr
	Include bool
	// Pass is true if it bypasses the cache, which is known once it has been routed.
	Pass bool
}

// Reads is what rules have read that differs among the visitors of one URL.
type Reads struct {
	Headers []string
	// Personal is true for a cookie, credentials or the address.
	Personal bool
}

// IsEmpty reports whether all visitors get the same.
func (r *Reads) IsEmpty() bool { return len(r.Headers) == 0 && !r.Personal }

func (r *Reads) reset() { *r = Reads{Headers: r.Headers[:0]} }

func (r *Reads) addHeader(name string) {
	switch {
	case slices.Contains(sameForAll, name):
	case isCredential(name), name == "X-Forwarded-For", name == "Forwarded":
		r.Personal = true
	case !slices.Contains(r.Headers, name):
		r.Headers = append(r.Headers, name)
	}
}

// sameForAll are the headers that are part of the URL.
var sameForAll = []string{"Host", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port"}

func (r *Reads) add(other *Reads) {
	r.Personal = r.Personal || other.Personal
	for _, name := range other.Headers {
		r.addHeader(name)
	}
}

// values gives an expression its variables, and notes which it has read.
type values struct {
	arena *httpmsg.Arena
	req   Request
	text  []byte // scratch space for a template
	// path is empty until it is first read. Both are set while another reading of the target is tried.
	path, url string

	status      int
	header      httpmsg.Header // of the response
	ttl         func() time.Duration
	cacheStatus string

	// unknown is the inputs that a purge cannot know. Reading one is an error.
	unknown inputs
	// byNetwork makes an IPv6 address stand for its /64, which one visitor has.
	byNetwork bool

	read Reads
	// ambiguous is true if a name that was read is there twice or in another spelling, so that an
	// origin may read another value.
	ambiguous bool
}

func (v *values) setTarget(target string) { v.req.Target, v.path, v.url = target, "", "" }

func (v *values) forgetReads() {
	v.read.reset()
	v.ambiguous = false
}

// self is the name by which a lookup finds the values. No expression can write it.
const self = "@"

const unknownMessage = "it depends on the request"

// errUnknown is new each time, since CEL writes into an error where it has come from.
func errUnknown() ref.Val { return types.NewErr(unknownMessage) }

// ResolveName implements [interpreter.Activation].
func (v *values) ResolveName(name string) (any, bool) {
	if name == self {
		return v, true
	}
	if v.unknown != 0 && v.unknown&variables[name].input != 0 {
		return errUnknown(), true
	}
	value := v.variable(name)
	return value, value != nil
}

// Parent implements [interpreter.Activation].
func (*values) Parent() interpreter.Activation { return nil }

// texts are the variables that are strings.
var texts = map[string]directText{
	"req.method":    func(v *values) string { return v.req.Method },
	"req.scheme":    func(v *values) string { return v.req.Scheme },
	"req.host":      (*values).hostName,
	"req.authority": func(v *values) string { return v.req.Host },
	"req.path":      (*values).cleanPath,
	"req.url":       func(v *values) string { return cmp.Or(v.url, v.req.Target) },
	"req.query": func(v *values) string {
		_, query := httpmsg.SplitTarget(v.req.Target)
		return query
	},
	"req.ip": func(v *values) string {
		v.read.Personal = true
		return v.address()
	},
	"server.name":  func(*values) string { return machineName() },
	"cache.status": func(v *values) string { return v.cacheStatus },
}

var machineName = sync.OnceValue(func() string {
	name, _ := os.Hostname() // a machine without one has the empty name
	return name
})

func (v *values) cleanPath() string {
	if v.path == "" {
		path, _ := httpmsg.SplitTarget(v.req.Target)
		v.path = route.CleanPath(v.arena, path)
	}
	return v.path
}

func (v *values) variable(name string) ref.Val {
	switch name {
	case "req.include":
		return types.Bool(v.req.Include)
	case "req.pass":
		return types.Bool(v.req.Pass)
	case "resp.status":
		return types.Int(v.status)
	case "resp.ttl":
		return types.Duration{Duration: v.ttl().Round(time.Second)}
	}
	if text := texts[name]; text != nil {
		return types.String(text(v))
	}
	return nil
}

// hostName is in the form by which sites are found, so that no spelling of it passes a rule.
func (v *values) hostName() string {
	name, _ := httpmsg.SplitHost(v.req.Host)
	if strings.Contains(name, ":") && !strings.HasPrefix(name, "[") {
		name = "[" + name + "]"
	}
	return strings.ToLower(strings.TrimSuffix(name, "."))
}

func (v *values) address() string { return v.arena.String(v.client().AppendTo) }

func (v *values) client() netip.Addr {
	client := v.req.Client
	switch {
	case !client.IsValid():
		client = netip.IPv4Unspecified()
	case v.byNetwork && client.Is6():
		client = netip.PrefixFrom(client.WithZone(""), 64).Masked().Addr()
	}
	return client.WithZone("")
}

func (v *values) requestHeader(name string) string {
	v.read.addHeader(name)
	for i := range v.req.Header {
		f := &v.req.Header[i]
		v.ambiguous = v.ambiguous || len(f.Name) == len(name) && !f.Is(name) && f.ReadsAsAny(name)
	}
	return v.req.Header.Joined(name)
}

func (v *values) cookie(name string) string {
	v.read.Personal = true
	value, found := "", false
	for cookie := range v.req.Header.Cookies() {
		if !found && cookie.Name == name {
			value, found = cookie.Value, true
		}
		v.compare(cookie, name, value)
		v.ambiguous = v.ambiguous || hidesCookie(cookie.Value, name)
	}
	return value
}

// hidesCookie reports whether an origin that also splits at commas or spaces finds a cookie in another's value.
func hidesCookie(value, name string) bool {
	for {
		before, rest, found := strings.Cut(value, "=")
		if !found {
			return false
		}
		if start := len(before) - len(name); start > 0 && (before[start-1] == ',' || before[start-1] == ' ') && httpmsg.ReadsAs(before[start:], name) {
			return true
		}
		value = rest
	}
}

func (v *values) param(name string) string {
	_, query := httpmsg.SplitTarget(v.req.Target)
	first, found := "", false
	for param := range httpmsg.Params(query) {
		if !found && httpmsg.ParamEquals(param.Name, name) {
			first, found = param.Value, true
		} else {
			v.compare(param, name, first)
		}
	}
	return v.arena.String(func(dst []byte) []byte { return httpmsg.AppendDecodedParam(dst, first) })
}

func (v *values) compare(pair httpmsg.Pair, name, value string) {
	v.ambiguous = v.ambiguous || httpmsg.ReadsAs(pair.Name, name) && (pair.Name != name || pair.Value != value)
}

func (v *values) responseHeader(name string) string { return v.header.Joined(name) }
