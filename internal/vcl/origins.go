package vcl

import (
	"cmp"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// origin is a backend or a director.
type origin struct {
	name string
	from []*syntax.Source
	// director is its kind, such as "round_robin", and empty for a backend.
	director string
	members  []*origin

	// url is empty for a backend that is none, or has no address. A dynamic director has only a port here.
	url                      string
	health                   mapping
	connectTimeout, patience time.Duration
	maxConnections           int64
	isUsed                   bool
}

// nowhere is a name that never resolves, so that a request for a missing backend fails and goes to no other.
const nowhere = "http://backend.invalid"

func (t *translator) declareOrigins() {
	l := &lowering{translator: t}
	for _, b := range t.program.Backends {
		l.at = &b.Source
		t.origins[b.Name] = l.backend(b)
		if t.out.defaultOrigin == "" || b.Name == "default" {
			t.out.defaultOrigin = b.Name
		}
	}
	for _, sub := range t.subs["vcl_init"] {
		t.reached[&sub.Source] = true
		l.initialize(sub.Body)
	}
}

// fields returns the first value of each.
func (l *lowering) fields(given []*syntax.Field) map[string]*expr.Expr {
	values := map[string]*expr.Expr{}
	for _, f := range given {
		if len(f.Values) > 0 && f.Name != "probe" {
			values[f.Name] = l.value(f.Values[0])
		}
	}
	return values
}

func (l *lowering) backend(b *syntax.Backend) *origin {
	o, values := &origin{name: b.Name, from: l.from()}, l.fields(b.Fields)
	get := func(name string) *expr.Expr { return cmp.Or(values[name], expr.Empty) }
	if why := cmp.Or(get("host").WhyUnknown(), get("port").WhyUnknown(), get("path").WhyUnknown(), l.refusal()); why != "" {
		l.remark(Lost, l.at, sentence(why)+" Until then, its requests fail.")
		return o
	}
	scheme := "http://"
	if get("ssl").Number != 0 {
		scheme = "https://"
	}
	if path := get("path").Text; path != "" {
		o.url = "unix:" + path
	} else if host := get("host").Text; host != "" {
		o.url = scheme + joinHostPort(host, expr.AsText(get("port")).Text)
	}
	o.connectTimeout, o.maxConnections = time.Duration(get("connect_timeout").Number), get("max_connections").Number
	o.patience = max(cmp.Or(time.Duration(get("first_byte_timeout").Number), time.Minute), time.Duration(get("between_bytes_timeout").Number))
	known := []string{"host", "port", "path", "ssl", "probe", "host_header", "connect_timeout", "first_byte_timeout", "between_bytes_timeout", "max_connections"}
	for _, f := range b.Fields {
		switch {
		case strings.HasPrefix(f.Name, "ssl_"):
			l.noteOnce(&f.Source, "edge always sends the origin's name, and verifies its certificate. For an authority of your own, give the origin a ca.")
		case strings.HasPrefix(f.Name, "wait_"):
			l.noteOnce(&f.Source, "Past max_connections, up to max_queue requests wait for as long as origin_timeout.")
		case !slices.Contains(known, f.Name):
			l.remark(Lost, &f.Source, "edge's origins have no counterpart of ."+f.Name+". The origin must take plain HTTP, with the visitor's address in X-Forwarded-For.")
		}
	}
	if probe := l.probeOf(b); probe != nil {
		o.health = l.probe(probe, constantText(get("host_header")))
	}
	return o
}

func constantText(e *expr.Expr) string {
	if !e.IsConstant() {
		return ""
	}
	return e.Text
}

func joinHostPort(host, port string) string {
	if name, own, found := strings.Cut(host, " "); found {
		host, port = name, own
	} else if name, own, err := net.SplitHostPort(host); err == nil {
		host, port = name, own
	}
	return net.JoinHostPort(strings.Trim(host, "[]"), cmp.Or(map[string]string{"": "80", "http": "80", "https": "443", "http-alt": "8080"}[port], port))
}

func (l *lowering) probeOf(b *syntax.Backend) *syntax.Probe {
	name := syntax.Expr(syntax.Name("default"))
	for _, f := range b.Fields {
		if f.Name == "probe" && len(f.Values) > 0 {
			name = f.Values[0]
		}
	}
	if at := slices.IndexFunc(l.program.Probes, func(p *syntax.Probe) bool { return syntax.Name(p.Name) == name }); b.Probe == nil && at >= 0 {
		return l.program.Probes[at]
	}
	return b.Probe
}

func (l *lowering) probe(p *syntax.Probe, host string) (health mapping) {
	values, path := l.fields(p.Fields), "/"
	if url := values["url"]; url != nil && url.IsConstant() {
		path = url.Text
	}
	if expected := values["expected_response"]; expected != nil && expected.Number >= 400 {
		l.remark(Differs, &p.Source, "edge takes a status from 400 up for a failed check, so this one is left out. edge still avoids a server that does not answer.")
		return nil
	}
	for _, f := range p.Fields {
		for i := 0; f.Name == "request" && i < len(f.Values); i++ {
			line := l.value(f.Values[i]).Text
			name, value, _ := strings.Cut(line, ":")
			switch words := strings.Fields(line); {
			case i == 0 && len(words) > 1:
				path = words[1]
			case strings.EqualFold(name, "Host"):
				host = strings.TrimSpace(value)
			case !slices.Contains([]string{"connection", "user-agent", "accept", "accept-encoding"}, strings.ToLower(name)):
				l.remark(Differs, &f.Source, "edge's health check sends no header of yours but Host.")
			}
		}
	}
	l.noteOnce(&p.Source, "edge leaves a server out from one failed check, which is an error or a status from 400 up, until one passes. If none is healthy, one is still tried.")
	health.set("path", scalar("/"+strings.TrimPrefix(path, "/")))
	if host != "" {
		health.set("host", scalar(host))
	}
	for _, name := range []string{"interval", "timeout"} {
		if d := values[name]; d != nil && d.Type == expr.DurationType && d.Number > 0 {
			health.set(name, scalar(d.Template()))
		}
	}
	return health
}

// initialize reads the directors that vcl_init sets up.
func (l *lowering) initialize(body []syntax.Stmt) {
	for _, s := range body {
		l.at = s.Where()
		l.reached[l.at], l.covered[l.at] = true, true
		understood := l.spend(l.at, 1)
		switch s := s.(type) {
		case *syntax.New:
			understood = l.newDirector(s)
		case *syntax.Do:
			understood = l.addToDirector(s.Call)
		case *syntax.CallSub:
			for i := 0; understood && i < len(l.subs[s.Name]); i++ {
				l.reached[&l.subs[s.Name][i].Source] = true
				l.initialize(l.subs[s.Name][i].Body)
			}
		case *syntax.Return:
		default:
			understood = false
		}
		if !understood {
			l.remark(Lost, s.Where(), "In vcl_init, the importer understands only the directors of Varnish. Write your servers under origins, and leave other modules out.")
		}
	}
}

func (l *lowering) newDirector(s *syntax.New) bool {
	o := &origin{name: s.Name, from: l.from(), director: strings.TrimPrefix(l.function(s.Constructor), "directors.")}
	switch o.director {
	case "round_robin", "random":
		l.noteOnce(l.at, "edge sends each request to the healthy server that has the fewest in flight.")
	case "hash", "shard":
		l.remark(Differs, l.at, "edge sends each request to the healthy server that has the fewest in flight. If a visitor must stay with one server, put a load balancer behind edge.")
	case "fallback":
	case "dynamic.director":
		port := expr.AsText(cmp.Or(l.arguments(s.Constructor, "port")[0], expr.Empty))
		if !port.IsConstant() {
			return false
		}
		o.url = port.Text
	default:
		return false
	}
	l.origins[s.Name] = o
	return true
}

func (l *lowering) addToDirector(call *syntax.Call) bool {
	object, method, _ := strings.Cut(call.Func, ".")
	o, args := l.origins[object], l.arguments(call, "backend", "weight")
	switch {
	case o == nil || o.director == "":
		return false
	case method == "reconfigure":
		return true
	case method != "add_backend" || !constantAt(args, 0) || l.origins[args[0].Text] == nil || l.origins[args[0].Text].holds(o):
		return false
	case o.director == "random" && args[1] != nil && !args[1].Is(expr.Int(1)):
		l.remark(Differs, l.at, "edge has no weights. A faster server gets more requests, as it has fewer in flight.")
	}
	if member := l.origins[args[0].Text]; !o.holds(member) {
		o.members, o.from = append(o.members, member), append(o.from, l.at)
	}
	return true
}

// all returns the origin and those within it, each once, in their order.
func (o *origin) all(found []*origin) []*origin {
	if slices.Contains(found, o) {
		return found
	}
	found = append(found, o)
	for _, member := range o.members {
		found = member.all(found)
	}
	return found
}

func (o *origin) holds(other *origin) bool { return slices.Contains(o.all(nil), other) }

func (o *origin) servers() []*origin {
	return slices.DeleteFunc(o.all(nil), func(s *origin) bool { return s.director != "" || s.url == "" })
}

// backendOf is a director's method of that name. A dynamic one makes an origin of the name that it is given.
func (l *lowering) backendOf(o *origin, args []*expr.Expr) *expr.Expr {
	if o.director != "dynamic.director" {
		return expr.Text(o.name)
	}
	if !constantAt(args, 0) || args[1] != nil && !constantAt(args, 1) {
		return nil
	}
	name := o.name + "." + args[0].Text
	if l.origins[name] == nil {
		port := expr.AsText(cmp.Or(args[1], expr.Text(o.url))).Text
		l.origins[name] = &origin{name: name, from: l.from(), url: "http://" + joinHostPort(args[0].Text, port), patience: time.Minute}
	}
	return expr.Text(name)
}

// listOrigins writes out those that requests can reach.
func (t *translator) listOrigins() {
	var used []*origin
	for _, name := range t.out.originNames() {
		if o := t.origins[name]; o != nil {
			used = append(used, o)
		}
	}
	for _, o := range used {
		for _, within := range o.all(nil) {
			within.isUsed = true
			t.out.timeout = max(t.out.timeout, within.patience)
		}
	}
	for _, o := range t.origins {
		if !o.isUsed && o.director != "dynamic.director" && (o.url != "" || o.director != "") {
			t.remark(Needless, o.from[0], "No request is sent to this backend.")
		}
	}
	switch {
	case len(used) == 0:
		t.remark(Differs, &t.program.Subs[0].Source, "The VCL has no backend, so add an origin.")
	case len(used) == 1 && len(t.out.originNames()) == 1 && !t.out.namesOrigins():
		t.out.origins.set("origin", t.describe(used[0]), used[0].from...)
	default:
		var named mapping
		for _, o := range used {
			named.set(o.name, t.describe(o), o.from...)
		}
		if t.origins[t.out.defaultOrigin] != nil {
			t.out.origins.set("origin", scalar(t.out.defaultOrigin), t.out.defaultFrom...)
		}
		t.out.origins.set("origins", named)
	}
}

func (t *translator) describe(o *origin) node {
	servers, first := o.servers(), o
	if len(servers) == 0 {
		t.remark(Differs, o.from[0], "This backend has no server, so its requests go to a name that does not exist, and fail with 502.")
		return scalar(nowhere)
	}
	for first.director == "fallback" && len(first.members) > 0 && len(first.members[0].servers()) > 0 {
		first = first.members[0]
	}
	var urls, backup list
	var connections int64
	var connectTimeout time.Duration
	for _, s := range servers {
		if s.health.text() != servers[0].health.text() {
			t.remark(Differs, s.from[0], "The servers of an origin share one health check, which is that of the first.")
		}
		if first.holds(s) {
			urls = appendNew(urls, s.url)
			connections += cmp.Or(s.maxConnections, 1<<20)
		} else if !slices.Contains(urls, s.url) {
			backup = appendNew(backup, s.url)
		}
		connectTimeout = max(connectTimeout, s.connectTimeout)
	}
	var m mapping
	m.set("url", urls)
	if backup != nil {
		m.set("backup", backup)
	}
	if connectTimeout > 0 {
		m.set("connect_timeout", scalar(expr.FormatDuration(connectTimeout, true)))
	}
	if connections > 0 && connections < 1<<20 {
		m.set("max_connections", number(connections))
	}
	if servers[0].health != nil {
		m.set("health", servers[0].health)
	}
	if len(m) == 1 {
		return urls
	}
	return m
}

func appendNew[S ~[]E, E comparable](to S, items ...E) S {
	for _, item := range items {
		if !slices.Contains(to, item) {
			to = append(slices.Clip(to), item)
		}
	}
	return to
}
