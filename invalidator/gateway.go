package invalidator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/esi-edge/edge/internal/purgeapi"
)

const (
	defaultMaxBytes = 8 << 20
	targetTimeout   = time.Minute
)

// A Gateway takes invalidations over HTTP, in its own JSON and in the dialects that
// the package comment lists. It passes a request's messages to its Target if all of
// them are valid, and answers when that has returned.
//
// It does not check who is asking: mount it behind a handler that does.
type Gateway struct {
	// Target acts on the messages, and must be set. Its context outlives a
	// sender that hangs up, and ends after a minute.
	Target Invalidator
	// MaxBytes limits a request's body. Zero means 8 MiB.
	MaxBytes int64
	// AnyHost makes a PURGE or BAN of a path match on every host, whatever its Host. Even without
	// AnyHost, one whose Host is an IP address or localhost matches on every host.
	AnyHost bool
	// Logger records each invalidation and each refusal, with what was asked for. Long values
	// are cut, and secrets in URLs are redacted. Nil means silence.
	Logger *slog.Logger
}

// ServeHTTP answers as the package comment describes. A request that is in no other
// dialect is read as JSON, whatever its path.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d, _ := dialectOf(r)
	if r.Method != http.MethodPost && !isPurgeMethod(r.Method) {
		w.Header().Set("Allow", http.MethodPost)
		g.refuse(w, r, d, http.StatusMethodNotAllowed, errors.New("method not allowed: use POST"))
		return
	}
	o, err := g.read(w, r, d)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		g.refuse(w, r, d, http.StatusRequestEntityTooLarge,
			fmt.Errorf("the body is larger than the limit of %s: send several smaller messages", formatSize(tooLarge.Limit)))
		return
	}
	if err != nil {
		g.refuse(w, r, d, http.StatusBadRequest, err)
		return
	}

	// Some senders never wait for the answer. Their purges count all the same.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), targetTimeout)
	defer cancel()
	if o.list != nil {
		g.preview(w, r.WithContext(ctx), d, o)
	} else {
		g.invalidate(w, r.WithContext(ctx), d, o)
	}
}

// read returns the request's order, with all its messages validated.
func (g *Gateway) read(w http.ResponseWriter, r *http.Request, d dialect) (order, error) {
	body, err := readBody(w, r, g.MaxBytes)
	if err != nil {
		return order{}, err
	}
	in := &request{method: r.Method, target: rawTarget(r), header: r.Header, body: body}
	if !g.AnyHost {
		in.site = siteOf(r.Host)
	}
	o, err := d.decode(in)
	for i := 0; err == nil && i < len(o.messages); i++ {
		err = o.messages[i].Validate()
	}
	return o, err
}

func (g *Gateway) invalidate(w http.ResponseWriter, r *http.Request, d dialect, o order) {
	ctx, results := r.Context(), make([]Result, len(o.messages))
	for i, m := range o.messages {
		err := ctx.Err()
		if err == nil {
			results[i], err = g.Target.Invalidate(ctx, m)
		}
		if err != nil {
			g.fail(w, r, d, m, fmt.Errorf("invalidation failed: %w", err))
			return
		}
		g.logger().InfoContext(ctx, "purged", "what", m.summary(), "soft", m.Soft, "entries", results[i].Entries, "dialect", d.name, "peer", r.RemoteAddr)
	}
	if nodes := sum(results).Nodes; nodes > 0 {
		w.Header().Set("Edge-Nodes", strconv.Itoa(nodes)) // most dialects have no place for it
	}
	o.confirm(w, results)
}

// sum adds up the entries. Its Nodes is the lowest of any result.
func sum(results []Result) (total Result) {
	for i, result := range results {
		total.Entries += result.Entries
		if i == 0 || result.Nodes < total.Nodes {
			total.Nodes = result.Nodes
		}
	}
	return total
}

func (g *Gateway) preview(w http.ResponseWriter, r *http.Request, d dialect, o order) {
	previewer, ok := g.Target.(Previewer)
	if !ok {
		g.refuse(w, r, d, http.StatusNotImplemented, errors.New("this cache does not support previews"))
		return
	}
	urls, err := previewer.Preview(r.Context(), o.messages[0])
	if err != nil {
		g.fail(w, r, d, o.messages[0], fmt.Errorf("preview failed: %w", err))
		return
	}
	o.list(w, urls)
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	if limit <= 0 {
		limit = defaultMaxBytes
	}
	if r.ContentLength > limit {
		return nil, &http.MaxBytesError{Limit: limit}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if err != nil {
		return nil, fmt.Errorf("reading the body: %w", err)
	}
	return body, nil
}

func (g *Gateway) refuse(w http.ResponseWriter, r *http.Request, d dialect, status int, cause error) {
	g.logger().WarnContext(r.Context(), "purge refused", "request", purgeapi.DescribeRequest(r),
		"status", status, "reason", purgeapi.Shown(cause.Error()), "dialect", d.name, "peer", r.RemoteAddr)
	d.refuse(w, status, cause.Error())
}

// fail answers for a valid message that the target could not finish.
func (g *Gateway) fail(w http.ResponseWriter, r *http.Request, d dialect, m Message, cause error) {
	const status = http.StatusServiceUnavailable
	g.logger().WarnContext(r.Context(), "purge failed", "what", m.summary(), "soft", m.Soft,
		"status", status, "reason", purgeapi.Shown(cause.Error()), "dialect", d.name, "peer", r.RemoteAddr)
	d.refuse(w, status, cause.Error())
}

func (m Message) summary() string {
	return purgeapi.Summarize(m.All, m.IDs, m.URLs, m.Prefixes, m.Patterns).String()
}

func (g *Gateway) logger() *slog.Logger {
	return cmp.Or(g.Logger, slog.New(slog.DiscardHandler))
}

func formatSize(n int64) string {
	switch {
	case n%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", n>>20)
	case n%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", n>>10)
	}
	return fmt.Sprintf("%d bytes", n)
}
