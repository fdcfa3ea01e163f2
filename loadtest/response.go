package loadtest

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
)

// maxHeadBytes limits a response's head with its interim responses, and its trailer.
const maxHeadBytes = 1 << 20

// A response is the facts about an answer that the report counts.
type response struct {
	status    int
	bodyBytes int64
	cache     cacheStatus
	// last is set if the connection cannot carry another request.
	last bool
}

// framing says where a body ends.
type framing struct {
	length  int64 // negative if not given
	chunked bool
}

// A responseReader reads HTTP/1 responses and drops their bodies, without allocating.
// It tells a cut body from a whole one, and takes the same memory for any size.
type responseReader struct {
	*bufio.Reader
	budget int // the bytes of lines that may still come
}

func (r *responseReader) read() (response, error) {
	if _, err := r.Peek(1); err != nil {
		return response{}, endedAs(errClosed, err)
	}
	r.budget = maxHeadBytes
	resp, body, err := r.head()
	for err == nil && resp.status < http.StatusOK {
		resp, body, err = r.head()
	}
	switch {
	case err != nil, resp.status == http.StatusNoContent, resp.status == http.StatusNotModified:
	case body.chunked:
		resp.bodyBytes, err = r.skipChunks()
	case body.length >= 0:
		resp.bodyBytes, err = body.length, r.skip(body.length)
	default:
		resp.last = true
		resp.bodyBytes, err = r.WriteTo(io.Discard)
	}
	if err != nil {
		return response{}, endedAs(errTruncated, err)
	}
	if r.Buffered() > 0 {
		return response{}, fmt.Errorf("%w: more bytes than it announced", errMalformed)
	}
	return resp, nil
}

// endedAs says what the end of the stream means at this point.
func endedAs(meaning, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return meaning
	}
	return err
}

func (r *responseReader) head() (response, framing, error) {
	body := framing{length: -1}
	line, err := r.line()
	if err != nil {
		return response{}, body, err
	}
	resp, err := parseStatusLine(line)
	for err == nil {
		line, err = r.line()
		if len(line) == 0 {
			break
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		err = resp.takeField(name, bytes.TrimSpace(value), &body)
	}
	return resp, body, err
}

func parseStatusLine(line []byte) (response, error) {
	version, rest, _ := bytes.Cut(line, []byte(" "))
	code, _, _ := bytes.Cut(rest, []byte(" "))
	status, err := strconv.Atoi(string(code))
	if !bytes.HasPrefix(version, []byte("HTTP/1.")) || err != nil || status < 100 || status > 999 {
		return response{}, fmt.Errorf("%w: it starts with %.40q", errMalformed, line)
	}
	return response{status: status, last: string(version) == "HTTP/1.0"}, nil
}

func (resp *response) takeField(name, value []byte, body *framing) error {
	switch {
	case is(name, "content-length"):
		length, err := strconv.ParseUint(string(value), 10, 63)
		if err != nil || body.length >= 0 && body.length != int64(length) {
			return fmt.Errorf("%w: bad Content-Length %.40q", errMalformed, value)
		}
		body.length = int64(length)
	case is(name, "transfer-encoding"):
		body.chunked = lists(value, "chunked")
	case is(name, "connection"):
		resp.last = lists(value, "close") || resp.last && !lists(value, "keep-alive")
	case is(name, "cache-status"):
		resp.cache.add(value)
	}
	return nil
}

func is(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

func lists(list []byte, word string) bool {
	for item := range bytes.SplitSeq(list, []byte(",")) {
		if is(bytes.TrimSpace(item), word) {
			return true
		}
	}
	return false
}

// line returns the next line without its end, valid until the next read. Of a line that is
// longer than the buffer it returns the start.
func (r *responseReader) line() ([]byte, error) {
	line, err := r.ReadSlice('\n')
	r.budget -= len(line)
	if errors.Is(err, bufio.ErrBufferFull) {
		line = bytes.Clone(line)
	}
	for errors.Is(err, bufio.ErrBufferFull) && r.budget >= 0 {
		var more []byte
		more, err = r.ReadSlice('\n')
		r.budget -= len(more)
	}
	if r.budget < 0 {
		return nil, fmt.Errorf("%w: a head of more than %d MiB", errMalformed, maxHeadBytes>>20)
	}
	if err != nil {
		return nil, err
	}
	return bytes.TrimRight(line, "\r\n"), nil
}

func (r *responseReader) skip(n int64) error {
	for n > 0 {
		skipped, err := r.Discard(int(min(n, 1<<30)))
		if err != nil {
			return err
		}
		n -= int64(skipped)
	}
	return nil
}

func (r *responseReader) skipChunks() (total int64, err error) {
	for {
		r.budget = maxHeadBytes
		line, err := r.line()
		if err != nil {
			return 0, err
		}
		digits, _, _ := bytes.Cut(line, []byte(";"))
		size, err := strconv.ParseUint(string(bytes.TrimSpace(digits)), 16, 63)
		if err != nil {
			return 0, fmt.Errorf("%w: bad chunk size %.40q", errMalformed, line)
		}
		if size == 0 {
			return total, r.skipTrailer()
		}
		if err := r.skip(int64(size)); err != nil {
			return 0, err
		}
		if line, err = r.line(); err != nil {
			return 0, err
		}
		if len(line) > 0 {
			return 0, fmt.Errorf("%w: a chunk is longer than its size", errMalformed)
		}
		total += int64(size)
	}
}

func (r *responseReader) skipTrailer() error {
	for {
		if line, err := r.line(); len(line) == 0 {
			return err
		}
	}
}
