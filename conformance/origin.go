package conformance

import (
	"io"
	"maps"
	"net"
	"net/http"
	"path"
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// Origin is the site behind the proxy under test. It answers what the running cases tell
// it to, and 404 to anything else. Its zero value is ready to serve, over HTTP/1.1.
type Origin struct {
	sites sync.Map // a case's folder, without slashes, to its *site
}

// ServeHTTP answers for the case whose folder the request names.
func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Like a real origin, it resolves the dots that a proxy leaves in a path.
	folder, rest, _ := strings.Cut(strings.TrimPrefix(path.Clean(r.URL.Path), "/"), "/")
	found, _ := o.sites.Load(folder)
	if s, ok := found.(*site); ok {
		s.serve(w, r, "/"+rest)
	} else {
		http.NotFound(w, r)
	}
}

// open gives a case its folder, until it calls done.
func (o *Origin) open(folder string) (s *site, done func()) {
	s = &site{resources: map[string]*resource{}, another: make(chan struct{}), closed: make(chan struct{})}
	o.sites.Store(folder, s)
	return s, func() {
		o.sites.Delete(folder)
		close(s.closed)
	}
}

// site is one case's part of the origin.
type site struct {
	closed chan struct{}

	mu        sync.Mutex
	resources map[string]*resource
	another   chan struct{} // closed and replaced at each request
	reachedAt string        // the origin's address, as the proxy dialled it
}

type resource struct {
	answer answer
	values values
	gate   chan struct{} // closed to release what is held
	count  int
	last   message
}

func (s *site) set(a answer, v values) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.resources[a.path] == nil {
		s.resources[a.path] = &resource{gate: make(chan struct{})}
	}
	s.resources[a.path].answer, s.resources[a.path].values = a, maps.Clone(v)
}

func (s *site) release(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	res := s.resources[path]
	close(res.gate)
	res.gate, res.answer.hold = make(chan struct{}), false
}

func (s *site) requests(path string) (count int, last message, another <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resources[path].count, s.resources[path].last, s.another
}

func (s *site) address() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reachedAt
}

func (s *site) serve(w http.ResponseWriter, r *http.Request, path string) {
	body, _ := io.ReadAll(io.LimitReader(r.Body, maxBody)) // a short one fails the case's check
	a, gate, ok := s.record(r, path, string(body))
	if !ok {
		http.NotFound(w, r)
		return
	}
	if a.hold {
		select {
		case <-gate:
		case <-s.closed:
		case <-r.Context().Done():
		}
	}
	a.write(w, r)
}

// lastDevice finds the nearest surrogate's name in Surrogate-Capability.
var lastDevice = regexp.MustCompile(`([^\s,="]+)="[^"]*"\s*$`)

// record counts a request and chooses its answer at once, so a request that is held gets the answer
// that applied when it arrived.
func (s *site) record(r *http.Request, path, body string) (a answer, gate <-chan struct{}, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	res := s.resources[path]
	if res == nil {
		return answer{}, nil, false
	}
	res.count++
	res.last = message{r.Header.Clone(), body}
	res.last.header.Set("Host", r.Host)
	res.last.header.Set("Method", r.Method)
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr); ok {
		s.reachedAt = local.String()
	}
	close(s.another)
	s.another = make(chan struct{})

	v := res.values
	v["{{n}}"], v["{{query}}"], v["{{device}}"] = strconv.Itoa(res.count), r.URL.RawQuery, "unnamed"
	if m := lastDevice.FindStringSubmatch(strings.Join(r.Header.Values("Surrogate-Capability"), ", ")); m != nil {
		v["{{device}}"] = m[1]
	}
	a = res.answer
	a.message = a.expand(v)
	return a, res.gate, true
}
