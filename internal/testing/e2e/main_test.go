package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/testing/edgetest"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// No test may leave a goroutine behind once its edge has stopped.
func TestMain(m *testing.M) {
	pace.Overlap()
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

const (
	public   = "Cache-Control: public, max-age=60"
	template = `Surrogate-Control: max-age=60, content="ESI/1.0"`
	gzipped  = "Accept-Encoding: gzip"
)

// page is a body and header lines. "Status: N" among them sets the status.
type page []string

// site serves fixed pages by path, and 404 for the rest.
func site(pages map[string]page) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		p, ok := pages[r.URL.Path]
		if !ok {
			http.NotFound(w, r)
			return
		}
		status := http.StatusOK
		for _, line := range p[1:] {
			_, _ = fmt.Sscanf(line, "Status: %d", &status)
		}
		edgetest.ReplyStatus(w, status, p[0], p[1:]...)
	}
}

// numbered answers v1, v2 and so on, with these header lines.
func numbered(lines ...string) http.HandlerFunc {
	var count atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, fmt.Sprint("v", count.Add(1)), lines...)
	}
}

func include(src string, attributes ...string) string {
	return `<esi:include src="` + src + `" ` + strings.Join(attributes, " ") + `/>`
}

// prose returns compressible text of about n bytes that differs for each label.
func prose(label string, n int) string {
	var b strings.Builder
	for i := 0; b.Len() < n; i++ {
		fmt.Fprintf(&b, `<li class="item"><a href="/%s/%d">%s number %d</a></li>`+"\n", label, i*i%977, label, i)
	}
	return b.String()
}

func cookie(r *http.Request, name string) string {
	if c, err := r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

func inParallel(n int, do func(i int)) (wait func()) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { do(i) })
	}
	return group.Wait
}

func wantCount[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}
