//go:build soak && linux && !race

package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

type originFault string

const (
	noFault       originFault = ""
	errorStatus   originFault = "error status"
	noAnswer      originFault = "no answer"
	stalledHead   originFault = "stalled head"
	stalledBody   originFault = "stalled body"
	truncatedBody originFault = "truncated body"
	// truncatedGzip is well framed, and shows only to one who decodes it.
	truncatedGzip originFault = "truncated gzip"
	// A late head or body is whole, and gives a purge the time to overtake it.
	lateHead originFault = "late head"
	lateBody originFault = "late body"
)

// originFaults is drawn from by one request in faultOdds.
var originFaults = []originFault{
	errorStatus, errorStatus, noAnswer, noAnswer, stalledHead, stalledBody, truncatedBody, truncatedBody, truncatedGzip, truncatedGzip,
	lateHead, lateHead, lateHead, lateHead, lateHead, lateBody, lateBody, lateBody, lateBody, lateBody,
}

const faultOdds = 8

// soakOrigin serves the site, badly until it is told to be sound.
type soakOrigin struct {
	*soakSite
	seen  *soakTally
	sound atomic.Bool

	mu     sync.Mutex
	random *rand.Rand
	gzip   *gzip.Writer
}

func (o *soakOrigin) draw() (fault originFault, gzipped, chunked bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.random.IntN(faultOdds) == 0 && !o.sound.Load() {
		fault = originFaults[o.random.IntN(len(originFaults))]
		o.seen.add("origin: " + string(fault))
	}
	return fault, fault == truncatedGzip || o.random.IntN(3) == 0, o.random.IntN(2) == 0
}

func (o *soakOrigin) compress(content string) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	var out bytes.Buffer
	o.gzip.Reset(&out)
	_, _ = io.WriteString(o.gzip, content)
	o.gzip.Close()
	return out.String()
}

func (o *soakOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	resource, who := o.find(r.URL.Path), identityOf(r)
	if r.Method == http.MethodPost {
		fmt.Fprint(w, resource.version.Add(1))
		return
	}
	version := o.current(resource)
	fault, gzipped, chunked := o.draw()
	switch fault {
	case errorStatus:
		http.Error(w, "the origin has failed", http.StatusInternalServerError)
		return
	case noAnswer:
		panic(http.ErrAbortHandler)
	}
	fault.delay(r, stalledHead, lateHead)

	header, body, tag := w.Header(), o.source(resource, who, version), resource.label(who, version)
	edgetest.AddLines(header, resource.lines...)
	edgetest.AddLines(header, "Content-Type: text/html")
	if resource.kind != "plain" {
		header.Set("Xkey", resource.id+" "+resource.kind)
	}
	if resource.kind == "account" {
		header.Set("Set-Cookie", "seen="+who.user)
	}
	if gzipped = gzipped && strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") && r.Header["Range"] == nil; gzipped {
		body, tag = o.compress(body), tag+"gzip"
		edgetest.AddLines(header, "Content-Encoding: gzip", "Vary: Accept-Encoding")
	}
	header.Set("ETag", `"`+tag+`"`)
	switch {
	case strings.Contains(r.Header.Get("If-None-Match"), header.Get("ETag")):
		w.WriteHeader(http.StatusNotModified)
	case fault == noFault && r.Header["Range"] != nil && !chunked:
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	case fault == truncatedGzip && gzipped:
		fault.send(w, r, body[:len(body)*2/3], chunked)
	default:
		fault.send(w, r, body, chunked)
	}
}

func (f originFault) send(w http.ResponseWriter, r *http.Request, body string, chunked bool) {
	if !chunked {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	_, _ = io.WriteString(w, body[:len(body)/2])
	if edgetest.Flush(w); f == truncatedBody {
		panic(http.ErrAbortHandler)
	}
	f.delay(r, stalledBody, lateBody)
	_, _ = io.WriteString(w, body[len(body)/2:])
}

// delay waits for the edge to give up if the fault is stalled, and a moment if it is late.
func (f originFault) delay(r *http.Request, stalled, late originFault) {
	switch f {
	case stalled:
		select {
		case <-r.Context().Done():
		case <-time.After(5 * time.Second): // net/http misses a close that follows another request, as after a HEAD
		}
		panic(http.ErrAbortHandler)
	case late:
		time.Sleep(80 * time.Millisecond)
	}
}
