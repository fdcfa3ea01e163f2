package proxy

import (
	"cmp"
	"io"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

const (
	// gatherTime is how long bytes wait for more, since one large piece compresses better than many small ones.
	gatherTime = 10 * time.Millisecond
	// judgeTime is how long the head waits for enough of the body to tell whether it compresses.
	judgeTime = 100 * time.Millisecond
)

// startsWell reports whether a body is worth compressing, when only its start can be judged. What
// the start has saved must pay for the framing of the rest, should that not shrink at all.
func startsWell(compressed, plain int64) bool {
	return plain >= store.MinRecoded && compressed <= plain-plain/8
}

// offered returns the codings that the edge may compress this response with.
func (re *reply) offered() coding.Accept {
	if r := &re.visit.request; !r.Route.Uncompressed && !re.asksForRange() {
		return r.Accept
	}
	return coding.Accept{}
}

// mayCompress reports whether a body that is still arriving is to be tried in gzip.
func (re *reply) mayCompress(o *store.Object) bool {
	return o.Compressible && o.Coding == coding.Identity && re.offered().Best(coding.Gzip) == coding.Gzip &&
		!re.visit.in.Header.HasMember("Cache-Control", "no-transform")
}

// compressor relays a plain body in gzip, or as it is if its start does not get smaller.
type compressor struct {
	reply  *reply
	answer engine.Answer // a copy, or the answer of every hit would be on the heap
	gzip   coding.GzipStream
	w      io.Writer // nil until the head has gone out
}

func (re *reply) compressBody(a *engine.Answer) error {
	e := re.visit.proxy.engine
	buffer := e.Buffer()
	defer e.ReleaseBuffer(buffer)

	c, began := &compressor{reply: re, answer: *a}, time.Now()
	// buffer[sent:read] has yet to be sent, and has waited since the time in since.
	var sent, read int
	var since time.Time
	for {
		var due time.Time
		switch pending := read - sent; {
		case c.w == nil && pending == 0 && a.Length > 0: // as in copyBody, an early failure is still a 502
		case c.w == nil && pending < store.MinRecoded:
			due = began.Add(judgeTime)
		case pending > 0:
			due = since.Add(gatherTime)
		}
		n, flushed, err := c.read(buffer[read:], buffer[sent:read], due)
		last := err == io.EOF //nolint:errorlint // an error that wraps it is a failure, and not the body's end
		if err != nil && !last {
			return err
		}
		if flushed {
			sent = read
		}
		if sent == read {
			since = time.Now()
		}
		read += n
		if last || read == len(buffer) || re.coding == coding.Identity && c.w != nil {
			if err := c.send(buffer[sent:read], last); err != nil {
				return err
			}
			sent, read = 0, 0
		}
		if last {
			return nil
		}
	}
}

// read reads into p. If that lasts past due, another goroutine sends what is pending meanwhile,
// and has the visit to itself until it is done. A zero time is never due.
func (c *compressor) read(p, pending []byte, due time.Time) (n int, flushed bool, err error) {
	if !due.IsZero() {
		done := make(chan error, 1)
		timer := time.AfterFunc(time.Until(due), func() {
			var failure error
			defer func() { done <- cmp.Or(c.reply.visit.proxy.engine.Recovered(recover()), failure) }()
			failure = c.send(pending, false)
		})
		defer func() {
			flushed = !timer.Stop()
			if flushed {
				err = cmp.Or(<-done, err)
			}
		}()
	}
	n, err = c.answer.Stream.Read(p)
	return n, false, err
}

// send writes a piece of the body, and before the first one the head.
func (c *compressor) send(piece []byte, last bool) (err error) {
	re := c.reply
	if c.w == nil {
		return c.sendStart(piece, last)
	}
	if re.coding == coding.Gzip {
		piece, err = c.compress(piece, last)
	}
	if err == nil {
		_, err = c.w.Write(piece)
	}
	if err == nil && last {
		re.w.Finish(nil)
	}
	return err
}

func (c *compressor) sendStart(start []byte, whole bool) error {
	re, length := c.reply, c.answer.Length
	if len(start) >= store.MinRecoded {
		compressed, err := c.compress(start, whole)
		if err != nil {
			return err
		}
		if whole && len(compressed) < len(start) || startsWell(int64(len(compressed)), int64(len(start))) {
			re.beginCompressed(&c.answer)
			start, length = compressed, -1
		}
	}
	if whole {
		re.send(re.status, int64(len(start)), [][]byte{start})
	} else {
		c.w = re.stream(re.status, length, start)
	}
	return nil
}

func (c *compressor) compress(piece []byte, last bool) ([]byte, error) {
	e := c.reply.visit.proxy.engine
	e.Events.Compressed.Publish(len(piece))
	return c.gzip.Next(&e.Codec, piece, last)
}

// beginCompressed writes the header anew, for a body that is compressed as it arrives.
func (re *reply) beginCompressed(a *engine.Answer) {
	re.begin(a, coding.Gzip)
	if o := a.Object; !o.Shared {
		header := re.parsedLines().Without("Accept-Ranges") // a range would be of other bytes
		if o.Validators.ETag != "" {
			header = header.With("ETag", httpcache.Mark(o.Validators.ETag))
		}
		re.lines = header.AppendLines(re.lines[:0])
	}
}

// confirmCompressed makes a 304 agree with the compressed response that the visitor may hold,
// since its header replaces that one's. An origin's 304 does not say what type the body has.
func (re *reply) confirmCompressed(o *store.Object) {
	request, tag := re.visit.in.Header, o.Validators.ETag
	holdsMarked := httpcache.HoldsMarked(request, tag)
	mayHold := o.Status == http.StatusNotModified && o.Recodable && len(o.Vary) > 0 && re.offered().Best(coding.Gzip) == coding.Gzip
	if !holdsMarked && !mayHold {
		return
	}
	header := re.parsedLines()
	if holdsMarked {
		header = header.With("ETag", httpcache.Mark(tag))
	}
	if !header.HasMember("Vary", "Accept-Encoding") {
		header = append(header, httpmsg.Field{Name: "Vary", Value: "Accept-Encoding"})
	}
	re.lines = header.AppendLines(re.lines[:0])
}

func (re *reply) parsedLines() httpmsg.Header { return httpmsg.ParseLines(nil, string(re.lines)) }
