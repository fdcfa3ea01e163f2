package esi

import "strings"

// What is left out of Akamai's dialect is named when it is met. It is an error wherever
// going on without it would change what a page means.

const leftOut = " is an Akamai extension that edge does not support"

func (p *parser) unknownElement(t *token) {
	switch t.name {
	case "eval", "function", "return", "debug":
		p.fail(t.start, "esi:"+t.name+leftOut)
	default:
		p.fail(t.start, "unknown element esi:"+shorten(t.name))
	}
}

func (p *parser) unknownAttribute(t *token, a attribute) {
	switch name := strings.TrimSuffix(a.name, "s"); {
	case t.name != "include":
	case name == "method" && strings.EqualFold(a.value, "GET"):
		return
	case name == "method", name == "entity", name == "setheader", name == "appendheader", name == "removeheader", name == "stylesheet":
		p.fail(a.offset, "the attribute "+a.name+leftOut)
		return
	case name == "ttl", name == "dca":
		p.warn(a.offset, "the attribute "+a.name+leftOut+", and is ignored")
		return
	}
	p.warn(a.offset, "esi:"+t.name+" has no attribute "+shorten(a.name)+", so it is ignored")
}

func isLeftOutFunction(name string) bool {
	switch name {
	case "rand", "last_rand", "time", "http_time", "strftime", "add_header", "set_response_code", "set_redirect":
		return true
	}
	return false
}

func (p *parser) unknownVariable(offset int, name string) {
	if name == "GEO" {
		p.warn(offset, name+leftOut+", and is empty")
	} else {
		p.warn(offset, shorten(name)+" is not a request variable and has not been assigned")
	}
}
