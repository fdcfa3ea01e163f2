package httpmsg

import "unsafe"

// A hit allocates nothing, so the strings of a request are views of buffers that the
// next request overwrites. Whatever outlives the request must be cloned.

// View returns b as a string that is valid only while b is unchanged.
func View(b []byte) string {
	return unsafe.String(unsafe.SliceData(b), len(b))
}

// Arena is scratch memory for the strings and headers of one request.
type Arena struct {
	bytes  []byte
	fields Header
}

// String returns what build appends, as a view that is valid until Reset.
func (a *Arena) String(build func(dst []byte) []byte) string {
	start := len(a.bytes)
	a.bytes = build(a.bytes)
	return View(a.bytes[start:])
}

// Header returns what build appends, valid until Reset.
func (a *Arena) Header(build func(dst Header) Header) Header {
	start := len(a.fields)
	a.fields = build(a.fields)
	return a.fields[start:len(a.fields):len(a.fields)]
}

// Reset makes the memory available again.
func (a *Arena) Reset() {
	clear(a.fields)
	a.bytes, a.fields = a.bytes[:0], a.fields[:0]
	if cap(a.bytes) > 256<<10 || cap(a.fields) > 4096 {
		*a = Arena{} // one huge request must not be paid for ever after
	}
}
