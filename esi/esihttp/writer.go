package esihttp

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

const maxBodyBytes = 64 << 20

var errTooLarge = errors.New("the response is larger than 64 MiB")

func asksForESI(header http.Header) bool {
	control, _ := surrogate.ParseControl(header.Values(surrogate.ControlHeader), surrogate.Device)
	return control.ESI()
}

// recorder holds a whole response.
type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer
	err    error
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) WriteHeader(status int) {
	if status >= http.StatusOK {
		r.status = cmp.Or(r.status, status)
	}
}

func (r *recorder) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if r.body.Len()+len(p) > maxBodyBytes {
		r.err = errTooLarge
		return 0, r.err
	}
	return r.body.Write(p)
}

func (r *recorder) fragment() (esi.Fragment, error) {
	switch length := r.header.Get("Content-Length"); {
	case r.err != nil:
		return esi.Fragment{}, r.err
	case length != "" && length != strconv.Itoa(r.body.Len()):
		return esi.Fragment{}, errors.New("the response is not as long as it says")
	case r.header.Get("Content-Encoding") != "":
		return esi.Fragment{}, errors.New("the response is compressed, although that was not asked for")
	case !asksForESI(r.header):
		return esi.Fragment{Body: r.body.Bytes()}, nil
	}
	template, err := esi.Parse(r.body.Bytes(), r.header.Get("Content-Type"))
	return esi.Fragment{Template: template}, err
}

// record runs a handler, and gives up with ctx even if the handler does not.
func record(ctx context.Context, handler http.Handler, r *http.Request) (*recorder, error) {
	answer, done := &recorder{header: http.Header{}}, make(chan error, 1)
	go func() {
		defer close(done)
		defer func() {
			if problem := recover(); problem != nil {
				done <- fmt.Errorf("the handler panicked: %v", problem)
			}
		}()
		handler.ServeHTTP(answer, r)
	}()
	select {
	case err := <-done:
		return answer, cmp.Or(err, context.Cause(ctx)) // a handler that gave up may have written half
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// interceptor holds a response back if its header shows that it is a template.
type interceptor struct {
	http.ResponseWriter
	decided  bool
	template *recorder
}

func (w *interceptor) decide(status int) {
	if w.decided {
		return
	}
	w.decided = true
	if httpmsg.HasBody(status) && asksForESI(w.Header()) {
		w.template = &recorder{header: w.Header(), status: status}
	} else {
		w.Header().Del(surrogate.ControlHeader)
	}
}

func (w *interceptor) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.decide(status)
	}
	if w.template == nil {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *interceptor) Write(p []byte) (int, error) {
	w.decide(http.StatusOK)
	if w.template != nil {
		return w.template.Write(p)
	}
	return w.ResponseWriter.Write(p)
}

// Flush implements [http.Flusher].
func (w *interceptor) Flush() {
	w.decide(http.StatusOK)
	if w.template == nil {
		_ = http.NewResponseController(w.ResponseWriter).Flush() // the next write fails too
	}
}

// Hijack implements [http.Hijacker].
func (w *interceptor) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.decided = true
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// Unwrap is for [http.ResponseController].
func (w *interceptor) Unwrap() http.ResponseWriter { return w.ResponseWriter }
