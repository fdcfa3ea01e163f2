package proxy

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// The failures that an explanation has advice for.
var (
	ErrUnknownHost    = reject(http.StatusMisdirectedRequest, "no site is configured for this host")
	ErrInternal       = reject(http.StatusNotFound, "there is no such page")
	ErrIncludeTimeout = errors.New("timed out (include_timeout)")
	ErrForeignHost    = errors.New("its host is not the visitor's, and the site's include_hosts do not list it")
)

var (
	errConnect       = reject(http.StatusMethodNotAllowed, "CONNECT is not supported: this is a reverse proxy")
	errNoUpgrade     = reject(http.StatusBadRequest, "this connection cannot be upgraded")
	errForwardedHost = reject(http.StatusBadRequest, "the forwarded host is malformed")
	errForgedContext = reject(http.StatusBadRequest, "only the edge may request a user context or send its header")
	errPushAnswered  = reject(http.StatusBadRequest, "a rule answers this URL")
	errPanicked      = reject(http.StatusInternalServerError, "internal error in the edge: see its log")
)

func reject(status int, reason string) error {
	return httpmsg.Rejection{Status: status, Reason: reason}
}

// fail logs why a request failed, and tells the visitor. If the head has gone out, the
// listener cuts the connection.
func (v *visit) fail(err error) {
	status, reason := describe(err)
	sent, _ := v.reply.w.Sent()
	_, rejected := errors.AsType[httpmsg.Rejection](err)
	log := v.proxy.engine.Logger.With("method", v.in.Method, "url", v.in.Host+v.in.Target, "error", err)
	if id := cmp.Or(v.from.Header.Get(forwarded.RequestIDHeader), v.request.ID); id != "" {
		log = log.With("request_id", id)
	}
	switch {
	case httpmsg.IsCancellation(err):
		log.Debug("the visitor left")
		return
	case sent != 0:
		log.Warn("response cut short")
		return
	case rejected && status != http.StatusLoopDetected, status == http.StatusBadRequest:
		log.Debug("request refused", "status", status)
	default:
		log.Warn("request failed", "status", status)
	}
	v.sendError(status, reason)
}

// describe says what a visitor may know of a failure: its kind, but no address or URL.
func describe(err error) (status int, reason string) {
	if status, reason, failed := ruleFailure(err); failed {
		return status, reason
	}
	if include, ok := errors.AsType[*esi.IncludeError](err); ok {
		_, reason = describe(include.Err)
		return http.StatusBadGateway, "a part of the page failed: " + reason
	}
	if r, ok := errors.AsType[httpmsg.Rejection](err); ok {
		return r.Status, r.Reason
	}
	if status, reason := engine.DescribeFailure(err); status != 0 {
		return status, reason
	}
	_, malformed := errors.AsType[*esi.SyntaxError](err)
	_, answered := errors.AsType[engine.StatusError](err)
	switch {
	case errors.Is(err, coding.ErrBomb):
		return http.StatusBadGateway, coding.ErrBomb.Error()
	case errors.Is(err, coding.ErrCorrupt):
		return http.StatusBadGateway, coding.ErrCorrupt.Error()
	case malformed:
		return http.StatusBadGateway, "the template has a syntax error"
	case answered, errors.Is(err, esi.ErrLimit), errors.Is(err, ErrIncludeTimeout), errors.Is(err, ErrForeignHost),
		errors.Is(err, esi.ErrMaxWait), errors.Is(err, esi.ErrUnsafeURL):
		return http.StatusBadGateway, err.Error()
	}
	return http.StatusBadGateway, "the origin did not give a usable answer"
}
