package invalidator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// ErrLostRace means that a pushed response may be outdated: a purge has matched it
// since its [Fence] was taken, or the cache has restarted. To try again, take a new
// fence and render again.
var ErrLostRace = errors.New("lost a race with a purge")

var errUnknownFence = fmt.Errorf("%w: the fence is from before a restart, or from another cache", ErrLostRace)

// A Fence marks a moment in one cache's sequence of purges. It is opaque, and any
// number of responses that were rendered after it was taken can be pushed with it.
type Fence string

// A Response is what the origin would answer to a GET.
type Response struct {
	// URL is absolute, with the scheme, host and raw target that visitors use.
	URL string
	// RequestHeader is the header of the request that the response answers. The cache takes from it
	// what cacheid and Vary name.
	RequestHeader http.Header
	// Status is that of a whole response, so not 1xx, 206 or 304.
	Status int
	Header http.Header
	Body   []byte
}

// A NotStoredError says why a cache has refused a valid response.
type NotStoredError struct {
	URL string
	// Reason is a fixed word, such as "private", "set-cookie" or "purged".
	Reason string
	// Detail, if not empty, says more to a person.
	Detail string
}

func (e *NotStoredError) Error() string {
	text := excerpt(e.URL) + " was not stored: " + e.Reason
	if e.Detail != "" {
		text += ": " + e.Detail
	}
	return text
}

// Is reports whether target is [ErrLostRace] and the reason is "purged".
func (e *NotStoredError) Is(target error) bool { return target == ErrLostRace && e.Reason == "purged" }

// Fence returns the fence for a later [Client.Push]. Take it before reading the data
// that the responses are made from.
func (c *Client) Fence(ctx context.Context) (Fence, error) {
	a, err := c.do(ctx, call{method: http.MethodGet, path: pushPath, confirmedBy: func(a answer) bool { return a.Fence != "" }})
	return a.Fence, err
}

// Push stores responses in the cache that gave the fence, under the rules for fetched
// ones. It retries as [Client.Invalidate] does.
//
// Each response stands alone: the error joins a [*NotStoredError] for each that was
// refused. If any is invalid, none is sent.
func (c *Client) Push(ctx context.Context, fence Fence, responses ...Response) error {
	body, err := encodePush(push{fence, responses})
	if err != nil {
		return fmt.Errorf("invalid push: %w", err)
	}
	a, err := c.do(ctx, call{
		method: http.MethodPost, path: pushPath, body: body, extraBytes: int64(len(responses)) * maxResultBytes,
		confirmedBy: func(a answer) bool { return len(a.Results) == len(responses) },
	})
	if err != nil {
		return err
	}
	var refusals []error
	for i, result := range a.Results {
		if !result.Stored {
			refusals = append(refusals, &NotStoredError{URL: responses[i].URL, Reason: result.Reason, Detail: result.Detail})
		}
	}
	return errors.Join(refusals...)
}

// push is the body of a POST to /v1/push.
type push struct {
	fence     Fence
	responses []Response
}

func (p push) validate() error {
	switch {
	case p.fence == "":
		return errors.New("no fence: take one with GET " + pushPath + " before rendering")
	case len(p.responses) == 0:
		return errors.New("no responses")
	}
	for i := range p.responses {
		if err := p.responses[i].validate(); err != nil {
			return fmt.Errorf("responses[%d]: %w", i, err)
		}
	}
	return nil
}

func (r *Response) validate() error {
	if err := checkPushedURL(r.URL); err != nil {
		return fmt.Errorf("url %s %w", excerpt(r.URL), err)
	}
	switch {
	case r.Status < 200 || r.Status > 599 || r.Status == http.StatusPartialContent || r.Status == http.StatusNotModified:
		return fmt.Errorf("status %d is not that of a whole response", r.Status)
	case r.Status == http.StatusNoContent && len(r.Body) > 0:
		return errors.New("status 204 has no body")
	}
	for _, length := range r.Header.Values("Content-Length") {
		if length != strconv.Itoa(len(r.Body)) {
			return fmt.Errorf("the body has %d bytes, but Content-Length is %s", len(r.Body), excerpt(length))
		}
	}
	return errors.Join(checkHeader("request_headers", r.RequestHeader), checkHeader("headers", r.Header))
}

func checkPushedURL(url string) error {
	switch {
	case strings.HasPrefix(url, "/"):
		return errors.New("is not absolute: scheme and host are part of the key")
	case strings.ContainsAny(url, " #"):
		return errors.New("has a space or a fragment, which no request has")
	}
	return checkTarget(url)
}

// checkHeader holds a header to what HTTP could have carried: it is sent to visitors as it is.
func checkHeader(field string, header http.Header) error {
	for name, values := range header {
		if !httpguts.ValidHeaderFieldName(name) {
			return fmt.Errorf("%s: %s is not a header name", field, excerpt(name))
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("%s: the value of %s has a control character", field, excerpt(name))
			}
		}
	}
	return nil
}
