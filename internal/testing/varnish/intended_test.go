//go:build peers

package varnish

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
)

// intention is a way in which edge is meant to differ from Varnish. The Varnish guide describes each under its name.
type intention struct {
	name   string
	covers func(e *exchange, d difference) bool
}

var intended = []intention{
	{
		"The proxy's own headers",
		func(_ *exchange, d difference) bool {
			return d.about(header, "Via", "X-Varnish", "Cache-Status", "Age", "Date", "Accept-Ranges", "Content-Length", "Connection") ||
				d.about(header, "Server") && d.varnish == "Varnish" && d.edge == absent ||
				d.about(originHeader, "Via", "X-Varnish", "X-Request-Id", "Surrogate-Capability", "Connection")
		},
	},
	{
		"Forwarding headers",
		func(e *exchange, d difference) bool {
			return d.about(originHeader, "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port") && d.edge != absent ||
				d.about(originHeader, "X-Forwarded-For") && strings.HasSuffix(d.edge, e.source) ||
				// A refresh that an unknown proxy has forwarded is not that proxy's own.
				d.about(caching) && e.edge.hit && e.header().Get("X-Forwarded-For") != "" && e.header().Get("Cache-Control") == "no-cache"
		},
	},
	{
		"Headers for the cache",
		func(_ *exchange, d difference) bool {
			return d.about(header, "Surrogate-Control", "Xkey", "Cache-Tags", "X-Cache-Tags", "X-Magento-Tags") && d.edge == absent
		},
	},
	{
		"Compression",
		func(_ *exchange, d difference) bool {
			strong := strings.NewReplacer("W/", "", "-edge-gzip", "").Replace
			return d.about(header, "Content-Encoding") || d.about(originHeader, "Accept-Encoding") ||
				d.about(header, "Etag") && strong(d.varnish) == strong(d.edge) ||
				d.about(header, "Vary") && slices.Equal(members(d.varnish, "accept-encoding"), members(d.edge, "accept-encoding"))
		},
	},
	{
		"Varnish's error page",
		func(e *exchange, d difference) bool {
			guru := e.varnish.written == 0 && e.varnish.header.Get("Retry-After") == "5"
			return guru && (d.about(body) && !e.fromOrigin() || d.about(header, "Content-Type", "Retry-After"))
		},
	},
	{
		"edge's own answers",
		func(e *exchange, d difference) bool {
			return !e.fromOrigin() && d.varnish == absent && (d.about(header, "X-Content-Type-Options") ||
				d.about(header, "Cache-Control") && strings.TrimPrefix(d.edge, "private, ") == "no-store" && e.edge.status >= 400 ||
				d.about(header, "Retry-After") && e.edge.status == http.StatusTooManyRequests)
		},
	},
	{
		"502 for a failed origin",
		func(e *exchange, d difference) bool {
			return d.about(status) && d.varnish == "503" && d.edge == "502" && e.varnish.written == 0 && !e.site.says("vcl_backend_error")
		},
	},
	{
		"Answers to purges",
		func(e *exchange, d difference) bool {
			return e.isPurge() && !e.fromOrigin() &&
				(d.about(body) || d.about(header, "Content-Type", "Cache-Control") || d.about(status) && d.varnish == "405" && d.edge == "403")
		},
	},
	{
		"A pipe is a pass",
		func(e *exchange, d difference) bool {
			piped := func(o *exchange) bool {
				return o.path == e.path && len(o.varnish.fetches) == 1 && o.varnish.fetches[0].header.Get("Connection") == "close"
			}
			hadFragment := d.about(fetches) && strings.Contains(e.path, "esi") && slices.ContainsFunc(e.earlier, piped)
			return piped(e) && d.about(header) || hadFragment || d.about(status) && d.varnish == "0" && e.edge.status >= 500
		},
	},
	{
		"Private for cookies",
		func(e *exchange, d difference) bool {
			return madePrivate(d) && (len(e.cookies) > 0 || e.header().Get("Authorization") != "")
		},
	},
	{
		"Caches further on are told",
		func(e *exchange, d difference) bool {
			added := members(d.edge, append(members(d.varnish), "accept-encoding")...)
			lost := members(d.varnish, append(members(d.edge), "accept-encoding")...)
			unread := slices.ContainsFunc(added, func(name string) bool { return !e.site.says("req.http." + name) })
			return d.about(header, "Vary") && len(lost) == 0 && !unread ||
				madePrivate(d) && (e.site.says("req.http.cookie") || e.site.says("req.http.authorization") || e.site.says("client.ip"))
		},
	},
	{
		"Private and no-store hold",
		func(e *exchange, d difference) bool {
			sent := members(e.edge.header.Get("Cache-Control"))
			noStore := slices.Contains(sent, "no-store")
			return d.about(header) && strings.HasSuffix(d.name, "-Cache-Control") && d.edge == absent && (noStore || slices.Contains(sent, "private")) ||
				d.about(header, "Cache-Control") && noStore && len(e.edge.fetches) > 0 && e.page().answer.Get("Cache-Control") == "no-store" &&
					!strings.Contains(d.varnish, "no-store")
		},
	},
	{
		"Nothing private is shared",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && (strings.Contains(e.page().answer.Get("Cache-Control"), "private") || e.varnish.header.Get("Set-Cookie") != "")
		},
	},
	{
		"No default TTL against no-cache",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && strings.HasPrefix(e.page().answer.Get("Cache-Control"), "no-") && e.varnish.ttl() <= 120
		},
	},
	{
		"Credentials are not shared",
		func(e *exchange, d difference) bool {
			if !e.onlyVarnishHit(d) && !e.moreFragments(d) {
				return false
			}
			last := e.edge.fetches[len(e.edge.fetches)-1]
			return last.header.Get("Authorization") != "" && !strings.Contains(last.answer.Get("Cache-Control"), "public")
		},
	},
	{
		"Errors are not kept",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && slices.Contains([]int{302, 403, 500, 503}, e.varnish.status) && !e.site.keeps(e.varnish.status)
		},
	},
	{
		"A write purges its URL",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && slices.ContainsFunc(e.earlier[max(e.varnish.written, e.lastStoredByEdge()):], func(write *exchange) bool {
				return write.path == e.path && write.isWrite() && write.varnish.status < 400
			})
		},
	},
	{
		"A purge takes every copy",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && e.site.says("hash_data(") && slices.ContainsFunc(e.earlier[e.varnish.written:], func(purge *exchange) bool {
				return purge.isPurge() && purge.path == e.path && purge.varnish.status == http.StatusOK
			})
		},
	},
	{
		"Only GET and HEAD are cached",
		func(e *exchange, d difference) bool {
			asGet := e.varnish.hit || len(e.varnish.fetches) > 0 && e.varnish.fetches[0].method == http.MethodGet
			return asGet && e.method != http.MethodGet && e.method != http.MethodHead && (d.about(caching) || d.about(fetches)) ||
				e.onlyVarnishHit(d) && !slices.Contains([]string{http.MethodGet, http.MethodHead}, e.step(e.varnish.written).method)
		},
	},
	{
		"A HEAD that misses",
		func(e *exchange, d difference) bool {
			asHead := len(e.edge.fetches) > 0 && len(e.varnish.fetches) > 0 && e.page().method == http.MethodHead && e.page().backend == e.varnish.fetches[0].backend
			return d.about(fetches) && asHead && e.varnish.fetches[0].method == http.MethodGet ||
				e.onlyVarnishHit(d) && e.step(e.varnish.written).method == http.MethodHead
		},
	},
	{
		"The scheme is in the key",
		func(e *exchange, d difference) bool {
			other := func(o *exchange) bool {
				return o.path == e.path && o.header().Get("X-Forwarded-Proto") != e.header().Get("X-Forwarded-Proto")
			}
			return e.onlyVarnishHit(d) && other(e.step(e.varnish.written)) || e.moreFragments(d) && slices.ContainsFunc(e.earlier, other)
		},
	},
	{
		"The visitor's host is in the key",
		func(e *exchange, d difference) bool {
			return e.onlyVarnishHit(d) && e.site.says("set req.http.host") && e.step(e.varnish.written).host != e.host
		},
	},
	{
		"The host has no port",
		func(e *exchange, _ difference) bool {
			name, port, _ := strings.Cut(e.host, ":")
			compared := e.site.says(`host == "`+name+`"`) || e.site.says(strings.ReplaceAll(strings.TrimPrefix(name, "www."), ".", `\.`)+`$"`)
			return port != "" && !e.site.says("regsub(req.http.host, \":") && compared
		},
	},
	{
		"Tidy separators",
		func(e *exchange, d difference) bool {
			stray := func(o *exchange) bool {
				return o.path == e.path && slices.ContainsFunc(o.varnish.fetches, func(f fetch) bool { return strings.HasSuffix(f.header.Get("Cookie"), ";") })
			}
			splitByStray := e.site.says("hash_data(req.http.cookie)") && (stray(e) || slices.ContainsFunc(e.earlier, stray))
			return splitByStray && (d.about(caching) || d.about(fetches)) && len(e.edge.fetches) < len(e.varnish.fetches) ||
				d.about(originHeader, "Cookie") && cmp.Or(strings.TrimRight(d.varnish, "; "), absent) == d.edge ||
				d.about(originURL) && strings.TrimRight(d.varnish, "?&") == d.edge
		},
	},
	{
		"obj.hits is 0 or 1",
		func(e *exchange, d difference) bool {
			return d.about(header, "X-Cache-Hits") && e.varnish.hit && d.edge == "1"
		},
	},
	{
		"Markers",
		func(e *exchange, d difference) bool {
			return d.about(originHeader, "X-Cache") && d.edge == absent && e.site.says("sub vcl_miss") ||
				d.about(header, "X-Cacheable") && d.edge == "NO:Uncacheable" && strings.Contains(e.edge.header.Get("Cache-Status"), "detail=")
		},
	},
	{
		"A visitor's Cache-Control",
		func(e *exchange, d difference) bool {
			return d.about(originHeader, "Cache-Control") && d.varnish == absent && d.edge == e.header().Get("Cache-Control")
		},
	},
	{
		"Assembled pages",
		func(e *exchange, d difference) bool {
			head := func(o *exchange) bool { return o.path == e.path && o.method == http.MethodHead }
			stricter := d.about(header, "Cache-Control") && !strings.Contains(d.varnish, "no-store") && (strings.Contains(e.path, "esi") || d.varnish == absent)
			return e.assembled() && (d.about(header, "Etag") || stricter ||
				d.about(fetches) && (head(e) || strings.Contains(e.path, "esi") && slices.ContainsFunc(e.earlier, head)))
		},
	},
	{
		"ESI needs no do_esi",
		func(e *exchange, d difference) bool {
			failed := d.about(status) && d.edge == "502" && !e.site.says("do_esi")
			return e.varnish.header.Get("Surrogate-Control") != "" &&
				(failed || e.assembled() && (d.about(body) || d.about(fetches)) && strings.Contains(e.varnish.body, "<esi:include"))
		},
	},
}

// members returns a list's items in lower case and in order, but for those named.
func members(list string, without ...string) []string {
	items := strings.Fields(strings.ReplaceAll(strings.ToLower(list), ",", " "))
	slices.Sort(items)
	return slices.DeleteFunc(slices.Compact(items), func(item string) bool { return item == absent || slices.Contains(without, item) })
}

// madePrivate says that edge has only taken away what lets other caches share the response.
func madePrivate(d difference) bool {
	rest := slices.DeleteFunc(members(d.varnish, "public", "private"), func(item string) bool { return strings.HasPrefix(item, "s-maxage=") })
	return d.about(header, "Cache-Control") && slices.Contains(members(d.edge), "private") && slices.Equal(rest, members(d.edge, "private"))
}

func (e *exchange) fromOrigin() bool { return e.varnish.written != 0 || e.edge.written != 0 }

func (e *exchange) isPurge() bool {
	return strings.HasSuffix(e.method, "BAN") || e.method == "PURGE"
}

func (e *exchange) isWrite() bool {
	return !e.isPurge() && !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions}, e.method)
}

func (e *exchange) assembled() bool {
	return strings.Contains(e.edge.header.Get("Cache-Status"), "includes=")
}

func (e *exchange) onlyVarnishHit(d difference) bool {
	return d.about(caching) && e.varnish.hit && len(e.edge.fetches) > 0
}

func (e *exchange) moreFragments(d difference) bool {
	return d.about(fetches) && e.assembled() && len(e.edge.fetches) == len(e.varnish.fetches)+1
}

// page is edge's first fetch, which is not that of a fragment.
func (e *exchange) page() fetch { return e.edge.fetches[0] }

// lastStoredByEdge returns the last step in which edge stored the answer to this same request, or 0.
func (e *exchange) lastStoredByEdge() int {
	for i, earlier := range slices.Backward(e.earlier) {
		if earlier.String() == e.String() && strings.Contains(earlier.edge.header.Get("Cache-Status"), "; stored") {
			return i + 1
		}
	}
	return 0
}
