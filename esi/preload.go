package esi

import (
	"bytes"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// maxPreloadBytes is how far into a template links are looked for.
const maxPreloadBytes = 256 << 10

// Preloads returns, as values of a Link header, the preload, modulepreload and preconnect
// links before the page's body. Those that ESI could change or leave out are not among them.
func (t *Template) Preloads() (links []string) {
	const dynamic = "\x01"
	var head []byte
	for _, n := range new(unfolder).nodesOf(t) {
		if text, ok := n.(*textNode); ok {
			head = append(head, t.source[text.start:min(text.end, text.start+maxPreloadBytes)]...)
		} else {
			head = append(head, dynamic...)
		}
		if len(head) >= maxPreloadBytes {
			break
		}
	}
	for z := html.NewTokenizer(bytes.NewReader(head)); z.Next() != html.ErrorToken; {
		isStatic := !bytes.Contains(z.Raw(), []byte(dynamic))
		switch token := z.Token(); {
		case token.Type != html.StartTagToken && token.Type != html.SelfClosingTagToken:
		case token.Data == "body", token.Data == "base": // a header's links would not be relative to the base
			return links
		case token.Data == "link" && isStatic:
			if link := linkValue(token.Attr); link != "" {
				links = append(links, link)
			}
		}
	}
	return links
}

func linkValue(attributes []html.Attribute) string {
	var href, parameters string
	isHint := false
	for _, a := range attributes {
		switch a.Key {
		case "href":
			href = string(appendPercent(nil, strings.TrimSpace(a.Val), keptInQuery+"#[]()'"))
		case "rel":
			isHint = slices.ContainsFunc(strings.Fields(strings.ToLower(a.Val)), func(rel string) bool {
				return rel == "preload" || rel == "modulepreload" || rel == "preconnect"
			})
			fallthrough
		case "as", "type", "crossorigin", "media", "integrity", "fetchpriority", "referrerpolicy", "imagesrcset", "imagesizes":
			if strings.ContainsFunc(a.Val, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
				return ""
			}
			parameters += "; " + a.Key + parameterValue(a.Val)
		}
	}
	if !isHint || href == "" {
		return ""
	}
	return "<" + href + ">" + parameters
}

func parameterValue(value string) string {
	switch {
	case value == "":
		return ""
	case identifierLength(value) == len(value):
		return "=" + value
	}
	return `="` + value + `"`
}
