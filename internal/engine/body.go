package engine

import (
	"bytes"
	"io"
	"slices"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// openBody returns the body as the edge will hold it. Reading it fails unless it is
// whole and in its stated coding.
func (e *Engine) openBody(resp *Response, decode bool, decodedLength *int64) (io.ReadCloser, int64) {
	c := coding.Of(resp.Header)
	switch {
	case !resp.isWhole(), !httpmsg.HasBody(resp.Status):
		return resp.body, resp.length
	case decode:
		return e.Codec.Decode(c, resp.body), -1
	default:
		return e.Codec.Verify(c, resp.body, resp.length, decodedLength), resp.length
	}
}

func (e *Engine) newBody(r *Request, head *store.Head, content []byte, decodedLength int64) (*store.Body, error) {
	body := &store.Body{Bytes: content, ContentLength: decodedLength, Digest: store.DigestOf(content)}
	if head.Coding == coding.Identity {
		body.ContentLength = int64(len(content))
	}
	return body, e.parse(r, head, body)
}

// parse completes the body of a template, so that no hit has to.
func (e *Engine) parse(r *Request, head *store.Head, body *store.Body) error {
	if !head.IsTemplate {
		return nil
	}
	header := head.Sent()
	reused, err := body.Parse(store.TemplateType(header), e.Cache)
	if !reused {
		r.Events.Parsed.Publish(len(body.Bytes))
	}
	if err == nil && head.Shared && r.Route.ESI.EarlyHints {
		body.Hints = store.EarlyHints(header, body.Template)
	}
	return err
}

// readWhole completes an answer whose body is not going to be stored.
func (e *Engine) readWhole(r *Owned, a *Answer) error {
	defer a.Close()
	head := a.Object.Head
	if head.Coding != coding.Identity {
		a.Stream = e.Codec.Decode(head.Coding, a.Stream)
		head = new(*head)
		head.Coding = coding.Identity
	}
	content, err := readAll(&boundedBody{Reader: a.Stream, request: r, isTemplate: head.IsTemplate}, a.Length)
	if err != nil {
		return err
	}
	body, err := e.newBody(&r.Request, head, content, 0)
	a.Object = &store.Object{Head: head, Body: body}
	return err
}

// readAll takes one allocation if the length that is expected proves right.
func readAll(body io.Reader, expected int64) ([]byte, error) {
	content := make([]byte, 0, min(max(expected+1, bytes.MinRead), 1<<20))
	for {
		n, err := body.Read(content[len(content):cap(content)])
		content = content[:len(content)+n]
		switch {
		case err == io.EOF:
			return content, nil
		case err != nil:
			return nil, err
		case len(content) == cap(content):
			content = slices.Grow(content, len(content))
		}
	}
}

// boundedBody stops at the limits while a body is still being read.
type boundedBody struct {
	io.Reader
	request    *Owned
	isTemplate bool
	total      int64
}

func (b *boundedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	b.total += int64(n)
	if limit := b.request.Settings.TemplateBytes; b.isTemplate && b.total > limit {
		return 0, store.TemplateTooLarge(limit)
	}
	if budget := b.request.Budget; budget != nil {
		if err := budget.Take(int64(n)); err != nil {
			budget.Return(b.total) // the page may go on without this fragment
			return 0, err
		}
	}
	return n, err
}
