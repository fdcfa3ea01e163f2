// Package cachekey builds cache keys from the parts of a request. Every part carries
// its length, so two keys are equal only if all their parts are.
package cachekey

import (
	"encoding/binary"
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// endOfList follows a list of parts, whose length prefixes are never zero.
const endOfList = 0

// AppendPart appends one part of a key.
func AppendPart(key []byte, part string) []byte {
	return append(binary.AppendUvarint(key, uint64(len(part))+1), part...)
}

// AppendHeader appends every line of a header, as sent.
func AppendHeader(key []byte, h httpmsg.Header, name string) []byte {
	for i := range h {
		if httpmsg.ReadsAs(h[i].Name, name) {
			key = appendSpelling(AppendPart(key, h[i].Value), &h[i], name)
		}
	}
	return append(key, endOfList)
}

// AppendCookie appends every cookie that an origin might read under this name.
func AppendCookie(key []byte, h httpmsg.Header, name string) []byte {
	for cookie := range h.Cookies() {
		if cookieMayBe(cookie, name) {
			key = AppendPart(key, cookie.Raw)
		}
	}
	return append(key, endOfList)
}

// appendSpelling tells a header from each of its lookalikes, since an origin may obey
// one of them and not another.
func appendSpelling(key []byte, f *httpmsg.Field, name string) []byte {
	if f.Is(name) {
		return AppendPart(key, "")
	}
	return AppendPart(key, f.Name)
}

// VaryNames returns a response's Vary: canonical, sorted and without repeats.
func VaryNames(response httpmsg.Header) []string {
	var names []string
	for name := range response.Members("Vary") {
		names = append(names, http.CanonicalHeaderKey(strings.Clone(name)))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// AppendVary appends the request's values of the fields that VaryNames returned,
// normalised as far as is safe (RFC 9111, 4.1).
func AppendVary(key []byte, h httpmsg.Header, names []string) []byte {
	for _, name := range names {
		key = AppendPart(key, name)
		switch name {
		case "Cookie", "Authorization", "User-Agent", "Referer":
			key = AppendHeader(key, h, name) // not lists: their commas are data
		default:
			key = appendList(key, h, name, name == "Accept-Language" || name == "Accept-Encoding")
		}
	}
	return key
}

func appendList(key []byte, h httpmsg.Header, name string, anyCase bool) []byte {
	for i := range h {
		if !h[i].Is(name) {
			if httpmsg.ReadsAs(h[i].Name, name) {
				key = appendSpelling(AppendPart(key, h[i].Value), &h[i], name)
			}
			continue
		}
		for rest, more := h[i].Value, true; more; more = rest != "" {
			var member string
			member, rest = httpmsg.CutMember(rest)
			key = AppendPart(key, member)
			if anyCase {
				httpmsg.AppendLower(key[:len(key)-len(member)], member)
			}
			key = appendSpelling(key, &h[i], name)
		}
	}
	return append(key, endOfList)
}
