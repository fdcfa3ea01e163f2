package proxy

import (
	"bytes"
	"io"
	"net/http"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// deliver sends an object whose body is complete.
func (re *reply) deliver(a *engine.Answer) error {
	v, o := re.visit, a.Object
	if len(o.Bytes) > engine.LargeBody {
		v.proxy.engine.CountReceivers(o.Body, 1)
		defer v.proxy.engine.CountReceivers(o.Body, -1)
	}
	c := re.chooseCoding(o)
	if c != o.Coding && o.ContentLength > store.MaxRecoded {
		a.Stream, a.Length = io.NopCloser(bytes.NewReader(o.Bytes)), int64(len(o.Bytes))
		return re.relay(a)
	}
	// The body comes before the conditions, since its size decides the coding, and so the ETag.
	err := re.setBody(a, c)
	if err == nil && c != coding.Identity && o.Compressible && o.ContentLength <= store.MaxRecoded && lengthOf(re.body) >= o.ContentLength {
		c = coding.Identity
		err = re.setBody(a, c)
	}
	if err != nil {
		return err
	}
	re.begin(a, c)
	if re.answerConditions(o) {
		return nil
	}
	re.sendBody()
	return nil
}

func (re *reply) setBody(a *engine.Answer, c coding.Coding) error {
	v, o := re.visit, a.Object
	if c == o.Coding {
		re.body = append(re.emptyBody(), o.Bytes)
		return nil
	}
	form, err := v.proxy.encodings.Recode(v.ctx, &v.key, o, a.Entry, c, v.now)
	if err == nil {
		re.body = re.joiner.Whole(re.emptyBody(), c, form)
	}
	return err
}

// chooseCoding leaves a compressed body as it is unless the visitor likes another coding
// better. A range is never of bytes that the edge made: they could not be resumed.
func (re *reply) chooseCoding(o *store.Object) coding.Coding {
	if !o.Recodable {
		return o.Coding
	}
	accept, best := re.visit.request.Accept, coding.Identity
	if o.Compressible && store.WorthRecoding(o.ContentLength) {
		best = re.offered().Best(coding.Brotli)
	}
	if o.Coding != coding.Identity && accept.Takes(o.Coding) && accept[o.Coding] >= accept[best] {
		return o.Coding
	}
	return best
}

// relay sends a body as it arrives, in the origin's coding if the visitor takes that. Plain text
// may be compressed on its way.
func (re *reply) relay(a *engine.Answer) error {
	defer a.Close()
	v, o, c := re.visit, a.Object, a.Object.Coding
	if o.Recodable && !v.request.Accept.Takes(c) {
		c, a.Stream, a.Length = coding.Identity, v.proxy.engine.Codec.Decode(c, a.Stream), -1
		a.Trailer = engine.Trailer{} // it may hold a digest of the other bytes
	}
	re.begin(a, c)
	if a.Asked != engine.AskedVerbatim && re.answerConditions(o) {
		return nil
	}
	if re.status == http.StatusNotModified {
		re.confirmCompressed(o)
	}
	if v.in.Method == http.MethodHead || !httpmsg.HasBody(re.status) {
		re.send(re.status, a.Length, nil)
		return nil
	}
	if a.Asked == engine.AskedWhole || o.Shared {
		switch ranges, partial := re.ranges(a.Length); {
		case partial && len(ranges) == 0:
			re.sendUnsatisfiable(a.Length)
			return nil
		case len(ranges) == 1:
			if _, err := io.CopyN(io.Discard, a.Stream, ranges[0].Start); err != nil {
				return err
			}
			re.lines = httpmsg.AppendLine(re.lines, "Content-Range", ranges[0].ContentRange(a.Length))
			length := ranges[0].End - ranges[0].Start
			return re.copyBody(http.StatusPartialContent, io.LimitReader(a.Stream, length), length, engine.Trailer{})
		}
	}
	switch announced := a.Trailer.Announced(); {
	case announced != "":
		// In HTTP/1.1 only a body without a length can have a trailer.
		re.lines, a.Length = httpmsg.AppendLine(re.lines, "Trailer", announced), -1
	case re.mayCompress(o):
		return re.compressBody(a)
	}
	return re.copyBody(re.status, a.Stream, a.Length, a.Trailer)
}

func (re *reply) copyBody(status int, body io.Reader, length int64, trailer engine.Trailer) error {
	e := re.visit.proxy.engine
	buffer := e.Buffer()
	defer e.ReleaseBuffer(buffer)

	// With a known length the head waits for the first bytes: a small response then takes
	// one write, and an early failure is still a 502. Without one it may be an event
	// stream, whose head must not wait.
	var n int
	var err error
	if length >= 0 {
		if n, err = body.Read(buffer[:]); err != nil && err != io.EOF {
			return err
		}
	}
	// gRPC needs this too: an answer that is only a head must end with that head.
	if err != nil && int64(n) == length && trailer.Lines() == nil {
		re.body = append(re.emptyBody(), buffer[:n])
		re.send(status, length, re.body)
		return nil
	}
	w := re.stream(status, length, buffer[:n])
	if err == nil {
		if _, err := io.CopyBuffer(w, body, buffer[:]); err != nil {
			return err
		}
	}
	re.w.Finish(trailer.Lines())
	return nil
}
