//go:build peers

package varnish

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// exchange is one request, and what each proxy made of it.
type exchange struct {
	request
	site          *site
	varnish, edge outcome
	began         time.Time
	// earlier has the site's exchanges so far. That of step n is at n-1.
	earlier []*exchange
}

type aspect string

const (
	status       aspect = "status"
	caching      aspect = "hit or miss"
	ttl          aspect = "TTL"
	body         aspect = "body"
	header       aspect = "header"
	fetches      aspect = "fetches"
	originURL    aspect = "origin's URL"
	originHeader aspect = "origin's header"
)

const absent = "(none)"

type difference struct {
	aspect aspect
	// name is the header's, if it is about one.
	name          string
	varnish, edge string
}

func (d difference) about(a aspect, names ...string) bool {
	return d.aspect == a && (names == nil || slices.Contains(names, d.name))
}

// differences leaves out those that only follow from another.
func (e *exchange) differences() (found []difference) {
	differ := func(a aspect, name, varnish, edge string) bool {
		if varnish != edge {
			found = append(found, difference{a, name, varnish, edge})
		}
		return varnish != edge
	}
	headers := func(a aspect, varnish, edge http.Header) {
		both := varnish.Clone()
		maps.Copy(both, edge)
		for _, name := range slices.Sorted(maps.Keys(both)) {
			if name != stepHeader && name != ttlHeader {
				differ(a, name, valueOf(varnish, name), valueOf(edge, name))
			}
		}
	}
	v, g := e.varnish, e.edge
	if v.written != 0 && g.written != 0 && differ(caching, "", v.cached(), g.cached()) {
		return found
	}
	if differ(status, "", strconv.Itoa(v.status), strconv.Itoa(g.status)) {
		return found
	}
	differ(body, "", v.body, g.body)
	headers(header, v.header, g.header)
	if e.late {
		return found
	}
	if v.hit && g.hit && !e.sameTTL() {
		differ(ttl, "", fmt.Sprint(v.ttl()), fmt.Sprint(g.ttl()))
	}
	if differ(fetches, "", v.asked(), g.asked()) {
		return found
	}
	for i, ofVarnish := range v.fetches {
		differ(originURL, "", ofVarnish.target, g.fetches[i].target)
		headers(originHeader, ofVarnish.header, g.fetches[i].header)
	}
	return found
}

func valueOf(h http.Header, name string) string {
	if h[name] == nil {
		return absent
	}
	return strings.Join(h[name], ", ")
}

func (o outcome) cached() string {
	if o.hit {
		return "hit"
	}
	return "miss"
}

// asked says which backends got what, but for the URLs and headers.
func (o outcome) asked() string {
	var all []string
	for _, f := range o.fetches {
		all = append(all, strings.TrimSpace(f.backend+" "+f.method+" "+f.body))
	}
	return cmp.Or(strings.Join(all, ", "), absent)
}

var ttlParameter = regexp.MustCompile(`ttl=(-?\d+)|$`)

// ttl returns the seconds that a stored response has left.
func (o outcome) ttl() float64 {
	seconds, _ := strconv.ParseFloat(cmp.Or(o.header.Get(ttlHeader), ttlParameter.FindStringSubmatch(o.header.Get("Cache-Status"))[1]), 64)
	return seconds
}

// sameTTL allows for rounding, and for the time since the older copy was fetched.
func (e *exchange) sameTTL() bool {
	oldest := e.step(min(e.varnish.written, e.edge.written))
	return math.Abs(e.varnish.ttl()-e.edge.ttl()) <= 2+time.Since(oldest.began).Seconds()
}

func (e *exchange) step(n int) *exchange { return e.earlier[n-1] }

// describe shows a difference with its request, and with those that filled the caches.
func (e *exchange) describe(d difference) string {
	text := fmt.Sprintf("  %s\n", e.request)
	// Of a long value, the part from just before the difference is shown.
	same := 0
	for same < min(len(d.varnish), len(d.edge)) && d.varnish[same] == d.edge[same] {
		same++
	}
	from := max(same-60, 0)
	for _, side := range []struct {
		name, value string
		outcome
	}{{"Varnish", d.varnish, e.varnish}, {"edge", d.edge, e.edge}} {
		text += fmt.Sprintf("    %-8s %.120q (%d, %s)\n", side.name+":", side.value[from:], side.status, cmp.Or(side.header.Get("Cache-Status"), side.cached()))
		if side.hit && (d.about(caching) || d.about(ttl)) {
			text += fmt.Sprintf("             stored by %s\n", e.step(side.written).request)
		}
	}
	if testing.Verbose() {
		for _, before := range e.earlier[max(len(e.earlier)-5, 0):] {
			if before.path == e.path || before.isPurge() {
				text += fmt.Sprintf("    earlier: %s: Varnish asked %s, and edge %s\n", before.request, before.varnish.asked(), before.edge.asked())
			}
		}
	}
	return text
}

var detail = regexp.MustCompile(`detail=[\w-]+`)

// cause is the same for differences that probably have one.
func (e *exchange) cause(d difference) string {
	switch d.aspect {
	case status, caching, fetches:
		return strings.TrimSpace(fmt.Sprintf("%s: %s against %s %s", d.aspect, d.varnish, d.edge, detail.FindString(e.edge.header.Get("Cache-Status"))))
	default:
		return strings.TrimSpace(fmt.Sprint(d.aspect, " ", d.name))
	}
}
