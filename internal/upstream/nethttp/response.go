package nethttp

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// newResponse converts the result of a round trip.
func newResponse(answer *http.Response, err error) (*upstream.Response, error) {
	if err != nil && strings.Contains(err.Error(), "request header list larger") {
		// net/http has not sent a head that exceeds an HTTP/2 origin's limit. That is one visitor's
		// fault, and must neither count against the server nor fail those who wait for the same fetch.
		answer, err = &http.Response{StatusCode: http.StatusRequestHeaderFieldsTooLarge, Body: http.NoBody}, nil
	}
	if err != nil {
		return nil, translate(err)
	}
	if err := repairNames(answer.Header); err != nil {
		answer.Body.Close()
		return nil, err
	}
	resp := &upstream.Response{
		Status: answer.StatusCode, Header: httpmsg.FromHTTP(answer.Header), Body: answer.Body, Length: answer.ContentLength,
	}
	if resp.Status != http.StatusSwitchingProtocols { // that body must stay writable
		resp.Body = body{answer.Body}
	}
	return resp, nil
}

// body translates the errors of a response's trailer, which are those of a head.
type body struct{ io.ReadCloser }

func (b body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		err = translate(err)
	}
	return n, err
}

// translate goes by an error's text, because net/http has no types for these.
func translate(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, "response headers exceeded"), strings.Contains(text, "response header list larger"):
		return upstream.ErrHeadTooLarge
	case strings.Contains(text, "malformed MIME header"): // it quotes the line, which may set a cookie
		return errors.New("a header line of its response is malformed")
	}
	return err
}

var errSpacedFraming = errors.New("its response has a space between Content-Length or Transfer-Encoding and the colon")

// repairNames removes the spaces before colons, which net/http leaves in the names
// (RFC 9112, 5.1). Otherwise "Set-Cookie : a" would be stored, and "Vary : a" overlooked.
// A field with a space inside its name is dropped.
func repairNames(header http.Header) error {
	var spaced []string
	for name := range header {
		if strings.Contains(name, " ") {
			spaced = append(spaced, name)
		}
	}
	slices.Sort(spaced)
	for _, name := range spaced {
		switch meant := http.CanonicalHeaderKey(strings.TrimRight(name, " ")); {
		case meant == "Content-Length", meant == "Transfer-Encoding":
			return errSpacedFraming // the body has been framed without it
		case !strings.Contains(meant, " "):
			header[meant] = append(header[meant], header[name]...)
		}
		delete(header, name)
	}
	return nil
}
