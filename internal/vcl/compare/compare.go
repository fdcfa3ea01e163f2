// Package compare asks two running proxies for the same URLs, and says where their answers differ.
package compare

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

// concurrency is how many URLs are in flight. One of the proxies may be serving real visitors.
const concurrency = 4

// Options say what to compare.
type Options struct {
	A, B Proxy
	// URLs are whole ones. Their hosts are only sent as Host: connections go to A and B.
	URLs []string
	// Header is sent with every request. A Host in it replaces the URLs' own.
	Header http.Header
	// Ignore names response headers that are not compared.
	Ignore []string
	// Timeout bounds one request, to its last byte.
	Timeout  time.Duration
	Insecure bool
}

// Run prints each URL whose answers differ, in the order of the list, and then a count. It returns how many differ.
// A proxy that cannot be reached ends it with an error.
func Run(ctx context.Context, o Options, out io.Writer) (differing int, err error) {
	a, b := newClient(o.A, o), newClient(o.B, o)
	defer a.transport.CloseIdleConnections()
	defer b.transport.CloseIdleConnections()
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	urls := distinct(o.URLs)
	r := report{out: out, a: o.A, b: o.B}
	var pending []chan result
	for len(urls)+len(pending) > 0 {
		if len(urls) > 0 && len(pending) < concurrency {
			url, done := urls[0], make(chan result, 1)
			urls, pending = urls[1:], append(pending, done)
			running.Go(func() { done <- examine(ctx, a, b, url, &o) })
			continue
		}
		next := <-pending[0]
		pending = pending[1:]
		if next.err != nil {
			return r.differing, next.err
		}
		r.add(next)
	}
	return r.differing, r.finish()
}

// distinct drops repeats, whose requests would run beside each other and blur hit and miss.
func distinct(urls []string) (once []string) {
	seen := map[string]bool{}
	for _, url := range urls {
		if !seen[url] {
			seen[url] = true
			once = append(once, url)
		}
	}
	return once
}

// result is what became of one URL.
type result struct {
	url         string
	differences []difference
	gaps        []gap
	err         error
}

func examine(ctx context.Context, a, b *client, url string, o *Options) result {
	ofA, err := a.askTwice(ctx, url)
	if err != nil {
		return result{err: fmt.Errorf("cannot reach A, %s: %w", a.proxy, err)}
	}
	ofB, err := b.askTwice(ctx, url)
	if err != nil {
		return result{err: fmt.Errorf("cannot reach B, %s: %w", b.proxy, err)}
	}
	r := result{url: url}
	r.judge(ofA, ofB, o)
	return r
}
