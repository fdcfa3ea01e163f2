package rules

import (
	"bytes"
	"errors"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// In a URL, the request's own path and query keep their slashes and separators. Any other value that a
// visitor chooses is one component.

// ofStranger is what can steer a URL. The host is the one that the visitor has asked for anyway.
const ofStranger = ofTarget | ofVisitor

func (s *segment) flow() inputs {
	if s.expr == nil {
		return 0
	}
	return s.expr.flow
}

// appendEscaped percent-encodes the special bytes, and those that no URL may hold.
func appendEscaped(dst []byte, value, special string) []byte {
	for i := range len(value) {
		if c := value[i]; c <= ' ' || c >= 0x7f || strings.IndexByte(special, c) >= 0 {
			dst = httpmsg.AppendEscape(dst, c)
		} else {
			dst = append(dst, c)
		}
	}
	return dst
}

const (
	specialInTarget    = `\#`
	specialInPath      = specialInTarget + `%?;"<>`
	specialInComponent = specialInPath + "/:@&=+$,[]!'()*^`{|}"
)

func inURL(before []byte, s *segment, value string) []byte {
	flow, inQuery := s.flow()&ofStranger, bytes.ContainsAny(before, "?#")
	switch {
	case flow == 0:
		return appendEscaped(before, value, "")
	case flow&(ofVisitor|ofParam) != 0, inQuery && flow != ofQuery:
		return appendEscaped(before, value, specialInComponent)
	case flow == ofPath: // it has been decoded
		return appendEscaped(before, value, specialInPath)
	}
	return appendEscaped(before, value, specialInTarget)
}

var errClimbs = httpmsg.Rejection{Status: http.StatusBadRequest, Reason: "a rewritten path may not hold . or .. as a segment"}

// renderTarget returns a path and a query.
func (t *template) renderTarget(v *values) (string, error) {
	target, err := t.render(v, inURL)
	if err != nil {
		return "", err
	}
	target = asPath(v.arena, strings.TrimSuffix(target, "?"))
	path, _ := httpmsg.SplitTarget(target)
	if route.Climbs(v.arena, path) {
		return "", errClimbs
	}
	return target, nil
}

// asPath gives a reference exactly one slash at its start, so that nobody takes it for a host.
func asPath(arena *httpmsg.Arena, reference string) string {
	rest := strings.TrimLeft(reference, "/")
	if len(rest) == len(reference)-1 {
		return reference
	}
	return arena.String(func(dst []byte) []byte { return append(append(dst, '/'), rest...) })
}

var errNoHost = errors.New("the URL has no host before the part that the visitor chooses")

// renderLocation returns a URL whose scheme and host, if it has any, are the author's.
func (t *template) renderLocation(v *values) (string, error) {
	var err error
	steered, hasHost, index := false, false, 0
	location, evalErr := t.render(v, func(before []byte, s *segment, value string) []byte {
		index++
		if s.flow()&ofStranger == 0 {
			return inURL(before, s, value)
		}
		host, inHost := openHost(before)
		if !steered {
			steered, hasHost = true, bytes.Contains(before, []byte("//"))
		}
		switch {
		case !inHost || !hasHost:
		case isLabel(value) && index < len(t.segments) && strings.HasPrefix(t.segments[index].literal, "."):
			return append(before, value...) // a subdomain
		case host == "" || strings.HasSuffix(host, "."):
			err = errNoHost
		case !strings.HasPrefix(value, "/") || s.flow()&(ofVisitor|ofParam) != 0:
			before = append(before, '/')
		}
		return inURL(before, s, value)
	})
	if err := errors.Join(evalErr, err); err != nil {
		return "", err
	}
	location = strings.TrimSuffix(location, "?")
	if steered && !hasHost && !strings.HasPrefix(location, "?") {
		location = asPath(v.arena, location)
	}
	return location, nil
}

// openHost returns the host that the start of a URL ends in, if it does.
func openHost(start []byte) (host string, open bool) {
	scheme, rest, found := bytes.Cut(start, []byte("//"))
	return string(rest), found && !bytes.ContainsAny(scheme, "/?#") && !bytes.ContainsAny(rest, "/?#")
}

func isLabel(value string) bool {
	return value != "" && strings.Trim(strings.ToLower(value), "abcdefghijklmnopqrstuvwxyz0123456789-") == "" && !strings.ContainsFunc(value, func(r rune) bool { return r > 'z' })
}
