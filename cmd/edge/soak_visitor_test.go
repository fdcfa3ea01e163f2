//go:build soak && linux && !race

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// soakReads has each kind as often as it is asked for. A large one costs as much as fifty others.
var soakReads = append(slices.Repeat([]string{
	"small", "small", "small", "small", "small", "crawl", "crawl", "lenient", "clock", "translated", "cart", "account",
	"plain", "page", "page", "page", "personal", "personal", "personal", "streamed",
}, 4), "large")

// soakVisitor makes one request after another, and checks each answer.
type soakVisitor struct {
	*soak
	random *rand.Rand
	client *http.Client
	last   *soakVisit // the last whose body it has whole, with a tag
}

type soakVisit struct {
	resource *soakResource
	who      soakIdentity
	method   string
	coding   string
	ranged   string
	// leavesAfter is how many bytes the visitor reads, if it does not wait for all.
	leavesAfter int64
	// view is the copy that the visitor has.
	view *soakView
}

var errVisibleFailure = errors.New("the visitor could tell the failure")

func (v *soakVisitor) oneOf(choices ...string) string { return choices[v.random.IntN(len(choices))] }

func (v *soakVisitor) plainVisit(r *soakResource) *soakVisit {
	return &soakVisit{
		resource: r, method: http.MethodGet, coding: v.oneOf("identity", "gzip", "gzip", "br", "zstd", "gzip, br, zstd"),
		who: soakIdentity{v.oneOf("a.example", "a.example", "a.example", "b.example"), v.oneOf("en", "de", "ja"), fmt.Sprint("u", v.random.IntN(20))},
	}
}

func (v *soakVisitor) step() {
	visit := v.plainVisit(v.site.choose(v.random, soakReads))
	switch n := v.random.IntN(100); {
	case n < 10:
		from := v.random.IntN(visit.resource.size)
		visit.coding, visit.ranged = "identity", fmt.Sprintf("bytes=%d-%d", from, from+v.random.IntN(8000))
	case n < 12:
		visit.coding, visit.method = "identity", http.MethodHead
	case n < 15:
		visit.leavesAfter = 1 + v.random.Int64N(2000)
	case n < 25 && v.last != nil:
		visit = v.last
	}
	v.seen.add("requests")
	if err := v.make(visit); errors.Is(err, errVisibleFailure) {
		v.seen.add("visible failures")
	} else if err != nil {
		v.fail("%s %s as %v, %q %s: %v", visit.method, visit.resource.target, visit.who, visit.coding, visit.ranged, err)
	}
}

func (v *soakVisitor) make(visit *soakVisit) error {
	request, _ := http.NewRequest(visit.method, v.edge.url+visit.resource.target, nil)
	request.Host = visit.who.host
	edgetest.AddLines(request.Header, "Accept-Language: "+visit.who.language, "Cookie: user="+visit.who.user, "Accept-Encoding: "+visit.coding)
	if visit.ranged != "" {
		request.Header.Set("Range", visit.ranged)
	}
	if visit.view != nil {
		request.Header.Set("If-None-Match", visit.view.header.Get("ETag"))
	}
	expected := v.site.expect(visit.resource, visit.who)
	response, err := v.client.Do(request)
	if err != nil {
		return cutOrHung(err)
	}
	defer response.Body.Close()
	view, err := v.read(visit, response)
	if view != nil {
		err = cmp.Or(expected.check(view), err)
	}
	if err != nil {
		return fmt.Errorf("status %d, %s: %w", response.StatusCode, response.Header.Get("Cache-Status"), err)
	}
	return nil
}

// cutOrHung excuses a cut connection. A request that outlasts all the edge's timeouts is a fault.
func cutOrHung(err error) error {
	var timeout interface{ Timeout() bool }
	if errors.As(err, &timeout) && timeout.Timeout() {
		return err
	}
	return fmt.Errorf("%w: %w", errVisibleFailure, err)
}

// read returns what is to be checked of a response, which may come with an error.
func (v *soakVisitor) read(visit *soakVisit, response *http.Response) (*soakView, error) {
	raw, err := io.ReadAll(io.LimitReader(response.Body, cmp.Or(visit.leavesAfter, 1<<30)))
	if err != nil {
		err = cutOrHung(err)
	}
	view := &soakView{bytes: string(raw), total: int(response.ContentLength), header: response.Header}
	coding := response.Header.Get("Content-Encoding")
	switch status := response.StatusCode; {
	case status == http.StatusInternalServerError && response.Header.Get("Cache-Status") != "", status == http.StatusBadGateway, status == http.StatusGatewayTimeout:
		return nil, errVisibleFailure
	case status == http.StatusNotModified && visit.view != nil:
		v.seen.add("304")
		return visit.view, err
	case status == http.StatusPartialContent && visit.ranged != "":
		v.seen.add("206")
		var last int
		_, malformed := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%d", &view.offset, &last, &view.total)
		if malformed != nil || !strings.HasPrefix(visit.ranged, "bytes="+strconv.Itoa(view.offset)+"-") || err == nil && last+1 != view.offset+len(raw) {
			return nil, fmt.Errorf("%d bytes come as %q", len(raw), response.Header.Get("Content-Range"))
		}
		return view, err
	case status != http.StatusOK || !strings.Contains(visit.coding, coding):
		return nil, fmt.Errorf("unexpected answer in the coding %q: %.100q", coding, raw)
	case err != nil || visit.leavesAfter > 0 || visit.method == http.MethodHead:
		if coding != "" {
			view.bytes, view.total = "", -1
		}
		return view, err
	}
	if view.bytes, err = edgetest.Decode(coding, view.bytes); err != nil {
		return nil, fmt.Errorf("a whole response is not in its coding %s: %w", coding, err)
	}
	v.seen.add("whole in " + cmp.Or(coding, "identity"))
	if view.total = len(view.bytes); response.Header.Get("ETag") != "" && !strings.Contains(response.Header.Get("Cache-Control"), "no-store") {
		v.last, visit.view = visit, view
	}
	return view, nil
}
