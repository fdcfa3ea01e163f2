package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// No error quotes the response, which may set a cookie.
var (
	errStatusLine    = errors.New("its response does not start with an HTTP/1 status line")
	errFieldLine     = errors.New("a header line of its response is malformed")
	errSpacedFraming = errors.New("its response has a space between Content-Length or Transfer-Encoding and the colon")
)

// head is the status line and the fields of a response.
type head struct {
	status int
	old    bool // HTTP/1.0
	header httpmsg.Header
}

// readFinalHead reads up to the head of the final response, or of a 101. All heads count against one limit.
func (c *conn) readFinalHead(interim upstream.Informer, limit int64) (head, error) {
	for {
		h, err := c.readHead(&limit)
		switch {
		case errors.Is(err, io.EOF) && c.heard:
			return head{}, io.ErrUnexpectedEOF
		case err != nil || h.status/100 != 1 || h.status == http.StatusSwitchingProtocols:
			return h, err
		case interim != nil && h.status != http.StatusContinue:
			interim.Inform(h.status, h.header)
		}
	}
}

func (c *conn) readHead(limit *int64) (h head, err error) {
	c.scratch = c.scratch[:0]
	line, err := c.readLine(limit)
	if err != nil {
		return h, err
	}
	h.status, h.old, err = parseStatusLine(trimLineEnd(line))
	c.scratch = c.scratch[:0]
	for err == nil && len(trimLineEnd(line)) > 0 {
		line, err = c.readLine(limit)
	}
	if err == nil {
		h.header, err = parseFields(c.scratch)
	}
	return h, err
}

// readLine appends a line to the scratch buffer, with its end, and takes its length off the limit.
func (c *conn) readLine(limit *int64) ([]byte, error) {
	start := len(c.scratch)
	for {
		piece, err := c.in.ReadSlice('\n')
		*limit -= int64(len(piece))
		if *limit < 0 {
			return nil, upstream.ErrHeadTooLarge
		}
		c.scratch = append(c.scratch, piece...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			return c.scratch[start:], err
		}
	}
}

// trimLineEnd takes a bare LF as well, which scripts write (RFC 9112, 2.2).
func trimLineEnd(line []byte) []byte {
	return bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))
}

func parseStatusLine(line []byte) (status int, old bool, _ error) {
	version, rest, _ := strings.Cut(httpmsg.View(line), " ")
	code, _, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	number, ok := parseNumber(code, 10)
	if !ok || len(code) != 3 || version != "HTTP/1.1" && version != "HTTP/1.0" {
		return 0, false, errStatusLine
	}
	return int(number), version == "HTTP/1.0", nil
}

// parseFields reads lines up to an empty one. It changes them, and returns fields that share one copy.
func parseFields(lines []byte) (httpmsg.Header, error) {
	count := bytes.Count(lines, []byte("\n"))
	for rest := lines; len(rest) > 0; rest = rest[bytes.IndexByte(rest, '\n')+1:] {
		capitalize(rest) // it stops at the colon
	}
	header := make(httpmsg.Header, 0, count)
	for rest := string(lines); ; {
		line, after := cutLine(rest)
		if line == "" {
			return header, nil
		}
		if after != "" && (after[0] == ' ' || after[0] == '\t') {
			line, after = unfold(line, after)
		}
		f, err := parseField(line)
		if err != nil {
			return nil, err
		}
		if f.Name != "" {
			header = append(header, f)
		}
		rest = after
	}
}

func cutLine(lines string) (line, rest string) {
	line, rest, _ = strings.Cut(lines, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

// unfold joins a line and those that continue it, with spaces (RFC 9112, 5.2).
func unfold(first, rest string) (line, after string) {
	if !strings.Contains(first, ":") {
		return first, rest // a name cannot be continued
	}
	pieces := []string{strings.TrimRight(first, " \t")}
	for rest != "" && (rest[0] == ' ' || rest[0] == '\t') {
		line, rest = cutLine(rest)
		pieces = append(pieces, httpmsg.TrimSpace(line))
	}
	return strings.Join(pieces, " "), rest
}

// parseField removes spaces before the colon (RFC 9112, 5.1). Otherwise "Set-Cookie : a" would be
// stored, and "Vary : a" overlooked. A field with a space inside its name is returned without a name.
func parseField(line string) (httpmsg.Field, error) {
	written, value, found := strings.Cut(line, ":")
	if !found || written == "" || written[0] == ' ' {
		return httpmsg.Field{}, errFieldLine
	}
	for i := range len(written) {
		if c := written[i]; spelling[0][c] == 0 && c != ' ' {
			return httpmsg.Field{}, errFieldLine
		}
	}
	for i := range len(value) {
		if c := value[i]; c < ' ' && c != '\t' || c == 0x7f {
			return httpmsg.Field{}, errFieldLine
		}
	}
	f := httpmsg.Field{Name: httpmsg.TrimSpace(written), Value: httpmsg.TrimSpace(value)}
	switch {
	case len(f.Name) < len(written) && f.IsAny("Content-Length", "Transfer-Encoding"):
		return httpmsg.Field{}, errSpacedFraming // whatever stands between may have framed the body without it
	case strings.Contains(f.Name, " "):
		return httpmsg.Field{}, nil
	}
	return f, nil
}

// upgrades reports whether the connection goes on in another protocol.
func (h *head) upgrades() bool {
	return h.status == http.StatusSwitchingProtocols && h.header.Get("Upgrade") != "" && h.header.HasMember("Connection", "upgrade")
}
