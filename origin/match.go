package origin

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// reading is a component's value in one call.
type reading struct {
	// texts is empty if there is no value.
	texts []string
	// isList is true if the texts are one value's members, and not several values.
	isList bool
	// exact, if set, tells apart values whose texts are equal.
	exact []byte
}

func (k *Component) accepts(r *reading) bool {
	if len(r.texts) == 0 {
		return k.Optional
	}
	if r.isList {
		return k.acceptsText(strings.Join(r.texts, ","))
	}
	return !slices.ContainsFunc(r.texts, func(text string) bool { return !k.acceptsText(text) })
}

func (k *Component) acceptsText(text string) bool {
	return (len(k.Values)+len(k.Ranges) == 0 || k.lists(k.Values, k.Ranges, text)) && !k.lists(k.NotValues, k.NotRanges, text)
}

func (k *Component) lists(values []string, ranges []Range, text string) bool {
	if slices.Contains(values, text) || k.Source == FromSOAPOperation && slices.Contains(values, text[strings.LastIndexByte(text, ':')+1:]) {
		return true
	}
	if len(ranges) == 0 {
		return false
	}
	n, err := strconv.ParseInt(text, 10, 64)
	return err == nil && slices.ContainsFunc(ranges, func(r Range) bool { return r.Low <= n && n <= r.High })
}

// match returns the first rule that matches, and the key that it makes after prefix. It
// returns nil if the call is not to be cached.
func (p *policy) match(call *Call, prefix []byte) (*Rule, []byte) {
	if p.Mode == Volatile {
		return nil, nil
	}
	for i := range p.Rules {
		rule := &p.Rules[i]
		key, matches := rule.appendKey(cachekey.AppendPart(prefix, strconv.Itoa(i)), call)
		switch {
		case call.unreadable, matches && rule.DoNotCache:
			return nil, nil
		case matches:
			return rule, key
		}
	}
	return nil, nil
}

func (r *Rule) takesPost() bool {
	return r.Post || slices.ContainsFunc(r.Key, func(k Component) bool { return k.Source.isInBody() })
}

// appendKey gives every part its length, so keys are equal only if all their parts are.
func (r *Rule) appendKey(key []byte, call *Call) (_ []byte, matches bool) {
	if call.Request != nil && call.Request.Method == http.MethodPost && !r.takesPost() && !r.DoNotCache {
		return key, false
	}
	for i := range r.Key {
		k := &r.Key[i]
		value := call.read(k)
		if !k.accepts(&value) {
			return key, false
		}
		if k.IgnoreValue {
			key = cachekey.AppendPart(key, strconv.FormatBool(len(value.texts) > 0))
			continue
		}
		key = cachekey.AppendPart(cachekey.AppendPart(key, strconv.Itoa(len(value.texts))), httpmsg.View(value.exact))
		for _, text := range value.texts {
			key = cachekey.AppendPart(key, text)
		}
	}
	if r.Generator == nil {
		return key, true
	}
	generated, matches := r.Generator(call)
	return cachekey.AppendPart(key, generated), matches
}

func (r *Rule) terms(call *Call, ids []string) Terms {
	t := Terms{r.TTL, r.Inactivity, r.Priority, ids, r.Pin}
	if r.Metadata != nil {
		r.Metadata(call, &t)
	}
	return t
}

// keysOn reports whether a rule's key holds all of a component's value.
func (r *Rule) keysOn(source Source, name string) bool {
	return slices.ContainsFunc(r.Key, func(k Component) bool {
		return k.Source == source && !k.IgnoreValue && len(k.Select) == 0 &&
			(k.Name == name || source == FromHeader && strings.EqualFold(k.Name, name))
	})
}
