package server

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/inspect"
	"github.com/esi-edge/edge/internal/upstream"
)

// outcome is what has come of a test's request.
type outcome struct {
	*inspect.Rehearsal
	asked *upstream.Request // nil if the origin was not asked for the page
}

// receive does what lies between the proxy and a visitor's eyes: the listener's framing, and decompression.
func (o *outcome) receive(method string, codec *coding.Codec) {
	if o.Length >= 0 && httpmsg.HasBody(o.Status) {
		o.Header = o.Header.With("Content-Length", strconv.FormatInt(o.Length, 10))
	}
	if method == http.MethodHead || !httpmsg.HasBody(o.Status) {
		o.Body = nil
	}
	if len(o.Body) > 0 && o.Header.Has("Content-Encoding") {
		decoded := codec.Decode(coding.Of(o.Header), io.NopCloser(bytes.NewReader(o.Body)))
		defer decoded.Close()
		o.Body, _ = io.ReadAll(decoded) // a body that was cut is judged by what has come
	}
}

// unmet yields the key of each expectation that does not hold, and what has come instead.
func (o *outcome) unmet(e *config.Expectation) iter.Seq2[string, string] {
	return func(yield func(key, message string) bool) {
		for _, check := range []struct {
			key      string
			messages []string
		}{
			{"status", o.status(int(e.Status))},
			{"headers", unmetHeaders("the header", e.Headers, o.Header)},
			{"body", o.body(e.Body)},
			{"route", unmetText("the route", e.Route, o.Route)},
			{"stored", o.stored(e.Stored)},
			{"ttl", o.ttl(e.TTL)},
			{"rules", o.rules(e.Rules)},
			{"origin_url", o.originURL(e.OriginURL)},
			{"origin_headers", o.originHeaders(e.OriginHeaders)},
		} {
			for _, message := range check.messages {
				if !yield(check.key, explain.Printable(message)) {
					return
				}
			}
		}
	}
}

func expected(wanted, got string) []string { return []string{"expected " + wanted + ", got " + got} }

func quotedOrNone(text string) string {
	const most = 300
	switch {
	case text == "":
		return "none"
	case len(text) > most:
		return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "…"
	}
	return strconv.Quote(text)
}

func unmetText(what string, wanted *string, got string) []string {
	if wanted == nil || *wanted == got {
		return nil
	}
	return expected(what+" to be "+quotedOrNone(*wanted), quotedOrNone(got))
}

// unmetHeaders takes a value for one of a header's lines, or for all of them joined.
func unmetHeaders(what string, wanted map[config.HeaderName]config.HeaderValue, got httpmsg.Header) (messages []string) {
	for _, f := range headerOf(wanted) {
		lines := slices.Collect(got.Values(f.Name))
		joined := strings.Join(lines, ", ")
		switch {
		case f.Value == "" && len(lines) > 0:
			messages = append(messages, expected(what+" "+f.Name+" to be absent", strconv.Quote(joined))...)
		case !slices.Contains(lines, f.Value):
			messages = append(messages, unmetText(what+" "+f.Name, &f.Value, joined)...)
		}
	}
	return messages
}

func (o *outcome) status(wanted int) []string {
	got := strconv.Itoa(o.Status)
	switch {
	case wanted == 0, wanted == o.Status && (o.Failure == nil || wanted >= http.StatusBadRequest):
		return nil
	case o.Failure != nil && o.Status < http.StatusBadRequest:
		got += " and then a cut connection: " + o.Failure.Error()
	case o.Failure != nil:
		got += ": " + o.Failure.Error()
	}
	return expected("the status "+strconv.Itoa(wanted), got)
}

func (o *outcome) body(wanted *string) []string {
	switch got := string(o.Body); {
	case wanted == nil:
	case *wanted == "" && got != "":
		return expected("no body", quotedOrNone(got))
	case !strings.Contains(got, *wanted):
		return expected("a body that contains "+quotedOrNone(*wanted), quotedOrNone(got))
	}
	return nil
}

func (o *outcome) stored(wanted *bool) []string {
	switch {
	case wanted == nil || *wanted == o.Stored:
		return nil
	case o.Stored:
		return []string{fmt.Sprintf("expected it not to be stored, but it was, for %v", config.Duration(o.TTL))}
	}
	return []string{"expected it to be stored, but it was not: " + o.whyNotStored()}
}

func (o *outcome) ttl(wanted *config.Duration) []string {
	switch {
	case wanted == nil:
	case !o.Stored:
		return []string{fmt.Sprintf("expected a ttl of %v, but it was not stored: %s", *wanted, o.whyNotStored())}
	case time.Duration(*wanted) != max(o.TTL, 0):
		return expected("a ttl of "+wanted.String(), config.Duration(max(o.TTL, 0)).String())
	}
	return nil
}

func (o *outcome) whyNotStored() string {
	why := strings.TrimPrefix(o.Page.Why, "not stored: ")
	if o.Page.Outcome == explain.Failed { // otherwise an error is an include's, which says nothing of its page
		why = cmp.Or(o.Page.Error, why)
	}
	if o.Page.Remedy != "" {
		why += " (" + o.Page.Remedy + ")"
	}
	return why
}

// rules compares sets. A rule without a name goes by its line, which any edit may change, so it counts
// only if the test lists it.
func (o *outcome) rules(names []config.RuleName) []string {
	if names == nil {
		return nil
	}
	var wanted []string
	for _, name := range names {
		wanted = append(wanted, string(name))
	}
	acted := slices.DeleteFunc(slices.Clone(o.Rules), func(label string) bool {
		line, found := strings.CutPrefix(label, "line ")
		_, err := strconv.Atoi(line)
		return found && err == nil && !slices.Contains(wanted, label)
	})
	set := func(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
	if slices.Equal(set(wanted), set(acted)) {
		return nil
	}
	return expected("the rules ["+strings.Join(wanted, ", ")+"] to act", "["+strings.Join(acted, ", ")+"]")
}

func (o *outcome) originURL(wanted *string) []string {
	switch {
	case wanted == nil, *wanted == "" && o.asked == nil:
		return nil
	case o.asked == nil:
		return o.notAsked("for " + quotedOrNone(*wanted))
	case *wanted == "":
		return []string{"expected the origin not to be asked, but it was, for " + quotedOrNone(o.asked.Target)}
	}
	return unmetText("the origin's URL", wanted, o.asked.Target)
}

func (o *outcome) originHeaders(wanted map[config.HeaderName]config.HeaderValue) []string {
	switch {
	case len(wanted) == 0:
		return nil
	case o.asked == nil:
		return o.notAsked("with certain headers")
	}
	return unmetHeaders("the origin's request header", wanted, o.asked.Header)
}

func (o *outcome) notAsked(how string) []string {
	return []string{fmt.Sprintf("expected the origin to be asked %s, but the edge answered %d itself: %s", how, o.Status, cmp.Or(o.Page.Error, o.Page.Why))}
}
