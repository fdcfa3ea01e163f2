package rules

import (
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Answer is a response that a rule has made.
type Answer struct {
	// Status is 0 if on_fetch leaves the origin's, or an error page the error's.
	Status int
	Header httpmsg.Header
	Body   []byte
	// Refusal, if set, is the reason for an error of the edge's own, which has no body here.
	Refusal string
}

// response is a respond or a redirect.
type response struct {
	status  int
	headers edits
	// page is the file, or has only the type of the body.
	page   page
	body   *template
	encode encoding // nil for plain text
}

func (r *response) make(v *values) (*Answer, error) {
	a := &Answer{Status: r.status, Body: r.page.Body}
	computed, err := r.headers.compute(v, nil)
	if err != nil {
		return nil, err
	}
	if r.page.ContentType != "" {
		a.Header = httpmsg.Header{{Name: "Content-Type", Value: r.page.ContentType}, {Name: "X-Content-Type-Options", Value: "nosniff"}}
	}
	a.Header = r.headers.apply(v.arena, a.Header, computed)
	if r.body == nil {
		return a, nil
	}
	encode := r.encode
	switch {
	case encode != nil:
	case v.req.Include: // plain text becomes part of a page
		encode = inHTML
	default:
		encode = asIs
	}
	body, err := r.body.render(v, encode)
	a.Body = []byte(body)
	return a, err
}

// reads is all that its values may read.
func (r *response) reads() inputs {
	if r == nil {
		return 0
	}
	return r.body.reads() | r.headers.reads()
}

func (e *edits) reads() (all inputs) {
	for _, f := range e.set {
		all |= f.value.reads()
	}
	return all
}
