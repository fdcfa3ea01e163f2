// Package webservice reads what a cache needs from SOAP and JSON messages.
package webservice

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"

	"golang.org/x/net/html/charset"

	"github.com/esi-edge/edge/internal/cachekey"
)

// Action returns a request's SOAP action, of version 1.1 or 1.2, or "".
func Action(header http.Header) string {
	if action := strings.Trim(header.Get("SOAPAction"), `"`); action != "" {
		return action
	}
	_, parameters, _ := mime.ParseMediaType(header.Get("Content-Type"))
	return parameters["action"]
}

// Envelope is a SOAP message with one operation.
type Envelope struct {
	// Operation is the first element of the Body, as "namespace:name".
	Operation  string
	name       xml.Name
	parameters []parameter
}

type parameter struct {
	name string
	text []byte
	// exact is all of the element, whatever its prefixes.
	exact []byte
}

// The depths of an envelope's elements.
const (
	inEnvelope = iota + 1
	inSection
	inOperation
	inParameter
)

var errNotOneOperation = errors.New("not a SOAP envelope with one operation")

// ParseEnvelope reads an envelope. No entity is expanded, and nothing is fetched.
func ParseEnvelope(body []byte) (*Envelope, error) { return parseEnvelope(body, false) }

func parseEnvelope(body []byte, onlyOperation bool) (*Envelope, error) {
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.CharsetReader = charset.NewReaderLabel
	r := envelopeReader{}
	for !onlyOperation || r.Operation == "" {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = r.take(token)
		}
		if err != nil {
			return nil, err
		}
	}
	if r.Operation == "" {
		return nil, errNotOneOperation
	}
	return &r.Envelope, nil
}

type envelopeReader struct {
	Envelope
	depth  int
	inBody bool
}

func (r *envelopeReader) take(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		return r.start(t)
	case xml.EndElement:
		r.record("/")
		r.depth--
	case xml.CharData:
		if p := r.record("t", string(t)); p != nil {
			p.text = append(p.text, t...)
		}
	}
	return nil
}

func (r *envelopeReader) start(t xml.StartElement) error {
	r.depth++
	switch {
	case r.depth == inEnvelope && t.Name.Local != "Envelope":
		return errNotOneOperation
	case r.depth == inSection:
		r.inBody = t.Name.Local == "Body"
	case !r.inBody:
	case r.depth == inOperation && r.Operation != "":
		// A second element may be what a parameter refers to, and would be in no key.
		return errNotOneOperation
	case r.depth == inOperation:
		r.Operation, r.name = t.Name.Space+":"+t.Name.Local, t.Name
	case r.depth == inParameter:
		r.parameters = append(r.parameters, parameter{name: t.Name.Local})
	}
	r.record("<", t.Name.Space, t.Name.Local)
	for _, a := range t.Attr {
		r.record("a", a.Name.Space, a.Name.Local, a.Value)
	}
	return nil
}

// record adds to the current parameter, if there is one.
func (r *envelopeReader) record(parts ...string) *parameter {
	if !r.inBody || r.depth < inParameter {
		return nil
	}
	p := &r.parameters[len(r.parameters)-1]
	for _, part := range parts {
		p.exact = cachekey.AppendPart(p.exact, part)
	}
	return p
}

// Parameter returns the text of each parameter of that name, and bytes that differ unless
// they are the same in every way.
func (e *Envelope) Parameter(name string) (texts []string, exact []byte) {
	for _, p := range e.parameters {
		if p.name == name {
			texts, exact = append(texts, strings.TrimSpace(string(p.text))), append(exact, p.exact...)
		}
	}
	return texts, exact
}

// IsFault reports whether a response's body says that the call failed, whatever its status:
// a SOAP Fault, or JSON with an error or errors, as JSON-RPC and GraphQL send.
func IsFault(body []byte) bool {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff")))
	if !bytes.HasPrefix(body, []byte("<")) {
		return isJSONFault(body)
	}
	e, err := parseEnvelope(body, true)
	return err == nil && e.name.Local == "Fault"
}
