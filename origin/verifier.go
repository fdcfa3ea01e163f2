package origin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

// Verifier reports whether a stored result is still valid. Use one for data that changes without
// anyone calling [Cache.Invalidate], such as a file. Attach it with [Verify]. [FileUnchanged],
// [NotModified] and [Until] return common ones.
//
// It runs on every hit, and also for a request that has waited for another request to compute the
// result. It runs on the reader's goroutine, so it must be safe for concurrent use. If it returns
// false or an error, the result is computed again. The error goes to [Options.OnError].
//
// Its context is cancelled with the reader's, but has none of that context's values, because its
// answer applies to all readers.
type Verifier func(context.Context) (valid bool, err error)

// Verify attaches a verifier to the result that is being computed with ctx, and to every result
// made from it. A result with more than 1,000 verifiers is not stored.
//
//	origin.Verify(r.Context(), origin.FileUnchanged(path)) // before reading the file
//	text, err := os.ReadFile(path)
//
// An edge asks the application before each use of such a page. While the verifiers pass, it gets a
// 304 and the handler does not run. So give the page no ETag of your own, unless that changes with
// the body. A page that has no rule, or states its own lifetime in Surrogate-Control, is not cached
// at the edge. Browsers go by the page's Cache-Control.
func Verify(ctx context.Context, v Verifier) {
	scopeOf(ctx).inherit(&dependencies{checks: []*check{{verify: v}}})
}

// FileUnchanged returns a verifier that passes while path is the same file, with the same
// modification time and size. If there is no such file, it passes until there is one. Call it
// before reading the file.
func FileUnchanged(path string) Verifier {
	then, failure := statIfAny(path)
	return func(context.Context) (bool, error) {
		now, err := statIfAny(path)
		if err = errors.Join(failure, err); err != nil || then == nil || now == nil {
			return err == nil && then == nil && now == nil, err
		}
		return os.SameFile(then, now) && then.ModTime().Equal(now.ModTime()) && then.Size() == now.Size(), nil
	}
}

func statIfAny(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return info, err
}

// Until returns a verifier that passes before a deadline. Unlike with a TTL, an edge can never
// serve a stale copy after that time.
func Until(deadline time.Time) Verifier {
	return func(context.Context) (bool, error) { return time.Now().Before(deadline), nil }
}

// NotModified returns a verifier that passes while the resource in resp is unchanged. It has client
// repeat the GET with the response's ETag or Last-Modified, and passes if the answer is 304. If
// resp has neither header, it never passes. It keeps the request's headers, including credentials.
func NotModified(client *http.Client, resp *http.Response) Verifier {
	// After redirects the first request is repeated, since they may come to lead elsewhere.
	first := resp.Request
	for first != nil && first.Response != nil {
		first = first.Response.Request
	}
	if first == nil || cacheMethod(first) != http.MethodGet || !hasValidator(resp.Header) {
		return func(context.Context) (bool, error) { return false, nil }
	}
	question, source := conditional(context.Background(), first, resp.Header), resp.Request.URL.String()
	return func(ctx context.Context) (bool, error) {
		answer, err := client.Do(question.Clone(ctx))
		if err != nil {
			return false, err
		}
		answer.Body.Close()
		return answer.StatusCode == http.StatusNotModified && answer.Request.URL.String() == source, nil
	}
}

func hasValidator(header http.Header) bool {
	return header.Get("ETag") != "" || header.Get("Last-Modified") != ""
}

// conditional returns a copy of r that asks whether the response with this header still holds.
func conditional(ctx context.Context, r *http.Request, stored http.Header) *http.Request {
	r = r.Clone(ctx)
	r.Header = without(r.Header, isCondition)
	if r.Header == nil {
		r.Header = http.Header{}
	}
	if etag := stored.Get("ETag"); etag != "" {
		r.Header.Set("If-None-Match", etag)
	} else {
		r.Header.Set("If-Modified-Since", stored.Get("Last-Modified"))
	}
	return r
}

// check is a verifier, shared by all the entries that have inherited it.
type check struct {
	verify Verifier
	// refuted remembers a verdict of false. Otherwise a verifier that has failed for a page could pass
	// a moment later for the cached command that the page is made from again.
	refuted atomic.Bool
}

const (
	// maxChecks bounds one entry's verifiers. Past it nothing is stored.
	maxChecks = 1000
	// checkBytes is a guess at what a verifier holds on to.
	checkBytes = 512
)

// holds runs a result's verifiers.
func (c *Cache) holds(ctx context.Context, d *dependencies) bool {
	if len(d.checks) == 0 {
		return true
	}
	bare := withoutValues{ctx}
	for _, k := range d.checks {
		if k.refuted.Load() {
			return false
		}
		valid, err := k.verify(bare)
		if valid && err == nil {
			continue
		}
		if ctx.Err() != nil { // a reader who has left has proved nothing
			return false
		}
		k.refuted.Store(true)
		if err != nil {
			c.opts.OnError(ctx, fmt.Errorf("a verifier: %w", err))
		}
		return false
	}
	return true
}

func (d *dependencies) isRefuted() bool {
	for _, k := range d.checks {
		if k.refuted.Load() {
			return true
		}
	}
	return false
}

type withoutValues struct{ context.Context }

func (withoutValues) Value(any) any { return nil }
