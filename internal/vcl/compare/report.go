package compare

import (
	"fmt"
	"io"
	"strings"

	"github.com/esi-edge/edge/internal/explain"
)

// report prints results as they come, and counts them.
type report struct {
	out              io.Writer
	a, b             Proxy
	total, differing int
	gaps             map[gap][]string
}

func (r *report) add(result result) {
	r.total++
	url := result.url
	if path, bare := strings.CutPrefix(url, r.a.String()+"/"); bare {
		url = "/" + path
	}
	url = explain.Printable(url)
	if r.gaps == nil {
		r.gaps = map[gap][]string{}
	}
	for _, g := range result.gaps {
		r.gaps[g] = append(r.gaps[g], url)
	}
	if len(result.differences) == 0 {
		return
	}
	if r.differing == 0 {
		fmt.Fprintf(r.out, "A is %s, and B is %s.\n\n", r.a, r.b)
	}
	r.differing++
	fmt.Fprintln(r.out, url)
	for _, d := range result.differences {
		fmt.Fprintf(r.out, "  %s\n    A: %s\n    B: %s\n", explain.Printable(d.what), explain.Printable(d.a), explain.Printable(d.b))
	}
	fmt.Fprintln(r.out)
}

func (r *report) finish() error {
	for _, g := range []gap{untoldA, untoldB, changingBody, longBody} {
		switch urls := r.gaps[g]; {
		case len(urls) == 1:
			fmt.Fprintf(r.out, "%s: %s\n", g, urls[0])
		case len(urls) > 1:
			fmt.Fprintf(r.out, "%s: %s and %d more\n", g, urls[0], len(urls)-1)
		}
	}
	noun, verb := "URLs", "differ"
	if r.total == 1 {
		noun = "URL"
	}
	if r.differing == 1 {
		verb = "differs"
	}
	_, err := fmt.Fprintf(r.out, "%d of %d %s %s.\n", r.differing, r.total, noun, verb)
	return err
}
