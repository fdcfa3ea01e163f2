package esi

import (
	"net/textproto"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Input is a part of the visitor's request that a variable reads: one of these constants,
// or a header's name in canonical form.
type Input string

// The inputs that are not headers, and Host. Path and Query are as they were sent.
const (
	InputMethod     Input = ":method"
	InputPath       Input = ":path"
	InputQuery      Input = ":query"
	InputRemoteAddr Input = ":remote-addr"
	InputHost       Input = "Host"
)

const (
	cookieInput    Input = "Cookie"
	languageInput  Input = "Accept-Language"
	userAgentInput Input = "User-Agent"
)

type requestVariable struct {
	input Input
	form  form
}

func requestVariableNamed(name string) (v requestVariable, ok bool) {
	switch name {
	case "QUERY_STRING":
		return requestVariable{InputQuery, wholeQuery}, true
	case "REQUEST_PATH":
		return requestVariable{InputPath, urlPath}, true
	case "REQUEST_METHOD":
		return requestVariable{InputMethod, data}, true
	case "REMOTE_ADDR":
		return requestVariable{InputRemoteAddr, data}, true
	case "HTTP_HOST":
		return requestVariable{InputHost, hostName}, true
	case "HTTP_REFERER":
		return requestVariable{"Referer", wholeURL}, true
	}
	header, ok := strings.CutPrefix(name, "HTTP_")
	return requestVariable{Input(textproto.CanonicalMIMEHeaderKey(strings.ReplaceAll(header, "_", "-"))), data}, ok && header != ""
}

func (v *requestVariable) evaluate(e *evaluator, key expression, asCollection bool) value {
	whole := e.request.read(v.input)
	switch {
	case !e.spend(len(whole) / stepBytes):
	case key != nil:
		name := e.text(key)
		if v.input == cookieInput {
			e.request.observeCookie(name)
		}
		return v.member(whole, name)
	case asCollection && (v.input == InputQuery || v.input == cookieInput || v.input == languageInput):
		all := v.collection(whole)
		e.reserve(all.size())
		return all
	case whole != "":
		return textOf(whole, v.form)
	}
	return value{}
}

func (v *requestVariable) member(whole, key string) value {
	switch v.input {
	case InputQuery:
		for param := range httpmsg.Params(whole) {
			if httpmsg.ParamEquals(param.Name, key) {
				return textOf(httpmsg.DecodeParam(param.Value), data)
			}
		}
	case cookieInput:
		for cookie := range (httpmsg.Header{{Name: "Cookie", Value: whole}}).Cookies() {
			if cookie.Name == key {
				return textOf(cookie.Value, data)
			}
		}
	case languageInput:
		return booleanOf(acceptsLanguage(whole, key))
	case userAgentInput:
		return describeUserAgent(whole, key)
	}
	return value{}
}

func (v *requestVariable) collection(whole string) value {
	var members []value
	switch v.input {
	case InputQuery:
		for param := range httpmsg.Params(whole) {
			members = append(members, textOf(httpmsg.DecodeParam(param.Name), data), textOf(httpmsg.DecodeParam(param.Value), data))
		}
	case cookieInput:
		for cookie := range (httpmsg.Header{{Name: "Cookie", Value: whole}}).Cookies() {
			members = append(members, textOf(cookie.Name, data), textOf(cookie.Value, data))
		}
	default:
		for member := range strings.SplitSeq(whole, ",") {
			if language := acceptedLanguage(member); language != "" {
				members = append(members, textOf(language, data))
			}
		}
		return collectionOf(list, members)
	}
	return collectionOf(dictionary, members)
}

// acceptedLanguage returns the tag of a member of Accept-Language, or "" if it has q=0.
func acceptedLanguage(member string) string {
	language, parameter, _ := strings.Cut(member, ";")
	if _, weight, stated := strings.Cut(parameter, "="); stated {
		if q, err := strconv.ParseFloat(strings.TrimSpace(weight), 64); err == nil && q == 0 {
			return ""
		}
	}
	return strings.TrimSpace(language)
}

func acceptsLanguage(header, wanted string) bool {
	for member := range strings.SplitSeq(header, ",") {
		language, n := acceptedLanguage(member), len(wanted)
		if n > 0 && len(language) >= n && strings.EqualFold(language[:n], wanted) && (len(language) == n || language[n] == '-') {
			return true
		}
	}
	return false
}

func describeUserAgent(agent, key string) value {
	first := func(choices ...string) value {
		for i := 0; i < len(choices); i += 2 {
			if strings.Contains(agent, choices[i]) {
				return authored(choices[i+1])
			}
		}
		return authored("OTHER")
	}
	switch key {
	case "browser":
		return first("MSIE", "MSIE", "Mozilla", "MOZILLA")
	case "os":
		return first("Windows", "WIN", "Mac", "MAC", "X11", "UNIX", "Linux", "UNIX", "nix", "UNIX", "BSD", "UNIX", "SunOS", "UNIX")
	case "version":
		_, version, found := strings.Cut(agent, "MSIE ")
		if !found {
			_, version, _ = strings.Cut(agent, "/")
		}
		return textOf(version[:len(version)-len(strings.TrimLeft(version, "0123456789."))], data)
	}
	return value{}
}
