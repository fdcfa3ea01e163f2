package main

import (
	"fmt"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
)

const requestTimeout = 30 * time.Second

// browser is one connection. What it returns is valid until its next request.
type browser struct {
	client   *fasthttp.HostClient
	request  fasthttp.Request
	response fasthttp.Response
}

func newBrowser(address string) *browser {
	// A retry would hide a failure.
	return &browser{client: &fasthttp.HostClient{
		Addr: address, MaxIdemponentCallAttempts: 1, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, MaxResponseBodySize: 1 << 20,
	}}
}

func (b *browser) close() { b.client.CloseIdleConnections() }

func (b *browser) get(session, target string) (page []byte, err error) {
	b.request.Reset()
	err = b.send(session, target, fasthttp.StatusOK)
	return b.response.Body(), err
}

// post sends a form, and does not follow a redirect.
func (b *browser) post(session, target, form string, status int) (*fasthttp.ResponseHeader, error) {
	b.request.Reset()
	b.request.Header.SetMethod(fasthttp.MethodPost)
	b.request.Header.SetContentType("application/x-www-form-urlencoded")
	b.request.SetBodyString(form)
	return &b.response.Header, b.send(session, target, status)
}

func (b *browser) send(session, target string, status int) error {
	b.request.SetRequestURI(target)
	b.request.Header.SetHost(b.client.Addr)
	if session != "" {
		b.request.Header.SetCookie(brokerage.SessionCookie, session)
	}
	if err := b.client.Do(&b.request, &b.response); err != nil {
		return fmt.Errorf("%s: %w", target, err)
	}
	if got := b.response.StatusCode(); got != status {
		return fmt.Errorf("%s: status %d, want %d: %.600s", target, got, status, b.response.Body())
	}
	return nil
}
