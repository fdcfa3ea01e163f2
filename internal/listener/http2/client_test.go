package http2_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// client sends frames as it is told to. They go out together when it next reads.
type client struct {
	*http2.Framer
	t       testing.TB
	conn    net.Conn
	out     *bufio.Writer
	encoder *hpack.Encoder
	block   bytes.Buffer
	lastID  uint32

	answers map[uint32]*answer
	order   []uint32 // the stream of each DATA frame
	goAways []goAway
	pongs   int // only those of zeros, so that a flood's are not taken for the one that is awaited
	// given is the room that the server's window updates have added, for each stream and at 0 in all.
	given       map[uint32]int
	ignorePings bool
	// maxHead is the server's SETTINGS_MAX_HEADER_LIST_SIZE.
	maxHead uint32
}

type goAway struct {
	last uint32
	code http2.ErrCode
}

type answer struct {
	heads []string // each as "200 name=value"
	body  []byte
	ended bool
	reset string
}

func (a *answer) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s | %.300s | %s", strings.Join(a.heads, ", "), a.body, a.reset))
}

func newClient(t testing.TB, conn net.Conn) *client {
	c := &client{t: t, conn: conn, out: bufio.NewWriterSize(conn, 64<<10), answers: map[uint32]*answer{}, given: map[uint32]int{}}
	c.Framer = http2.NewFramer(c.out, bufio.NewReader(conn))
	c.AllowIllegalWrites, c.ReadMetaHeaders = true, hpack.NewDecoder(4096, nil)
	c.SetMaxReadFrameSize(16 << 10)
	c.encoder = hpack.NewEncoder(&c.block)
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return c
}

func connect(t *testing.T, address net.Addr) *client {
	conn, err := net.Dial(address.Network(), address.String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return newClient(t, conn)
}

func (c *client) greet(settings ...http2.Setting) *client {
	_, _ = c.out.WriteString(http2.ClientPreface)
	must(c.t, c.WriteSettings(settings...))
	return c
}

func dial(t *testing.T, address net.Addr, settings ...http2.Setting) *client {
	c := connect(t, address).greet(settings...)
	c.sync()
	return c
}

func window(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

// encode takes fields as "name: value".
func (c *client) encode(fields ...string) []byte {
	c.block.Reset()
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		must(c.t, c.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}))
	}
	return c.block.Bytes()
}

func (c *client) sendBlock(id uint32, last bool, fields ...string) {
	block := bytes.NewBuffer(c.encode(fields...))
	fragment := block.Next(16 << 10)
	must(c.t, c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: fragment, EndHeaders: block.Len() == 0, EndStream: last}))
	for block.Len() > 0 {
		fragment = block.Next(16 << 10)
		must(c.t, c.WriteContinuation(id, block.Len() == 0, fragment))
	}
}

func (c *client) nextID() uint32 {
	c.lastID = (c.lastID + 1) | 1
	return c.lastID
}

func (c *client) open(last bool, fields ...string) uint32 {
	id := c.nextID()
	c.sendBlock(id, last, fields...)
	return id
}

func request(method, target string, fields ...string) []string {
	return append([]string{":method: " + method, ":scheme: http", ":authority: shop.test", ":path: " + target}, fields...)
}

func (c *client) get(target string, fields ...string) uint32 {
	return c.open(true, request("GET", target, fields...)...)
}

func (c *client) post(target string, fields ...string) uint32 {
	return c.open(false, request("POST", target, fields...)...)
}

func (c *client) data(id uint32, last bool, text string) {
	must(c.t, c.WriteData(id, last, []byte(text)))
}

func (c *client) flush() { must(c.t, c.out.Flush()) }

func (c *client) answerTo(id uint32) *answer {
	if c.answers[id] == nil {
		c.answers[id] = &answer{}
	}
	return c.answers[id]
}

// step reads a frame, and notes what it says.
func (c *client) step() error {
	_ = c.out.Flush() // the server may have closed, and said why
	frame, err := c.ReadFrame()
	if err != nil {
		return err
	}
	id := frame.Header().StreamID
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		words := []string{f.PseudoValue("status")}
		for _, field := range f.RegularFields() {
			if field.Name != "date" {
				words = append(words, field.Name+"="+field.Value)
			}
		}
		a := c.answerTo(id)
		a.heads, a.ended = append(a.heads, strings.TrimSpace(strings.Join(words, " "))), f.StreamEnded()
	case *http2.DataFrame:
		a := c.answerTo(id)
		a.body, a.ended, c.order = append(a.body, f.Data()...), f.StreamEnded(), append(c.order, id)
	case *http2.RSTStreamFrame:
		if a := c.answerTo(id); a.reset == "" {
			a.reset = f.ErrCode.String()
		}
	case *http2.GoAwayFrame:
		c.goAways = append(c.goAways, goAway{f.LastStreamID, f.ErrCode})
	case *http2.WindowUpdateFrame:
		c.given[id] += int(f.Increment)
	case *http2.SettingsFrame:
		if !f.IsAck() {
			c.maxHead, _ = f.Value(http2.SettingMaxHeaderListSize)
		}
	case *http2.PingFrame:
		if f.IsAck() && f.Data == [8]byte{} {
			c.pongs++
		} else if !f.IsAck() && !c.ignorePings {
			return c.WritePing(true, f.Data)
		}
	}
	return nil
}

func (c *client) until(happened func() bool) {
	c.t.Helper()
	for !happened() {
		if err := c.step(); err != nil {
			c.t.Fatalf("%v, after the GOAWAYs %v", err, c.goAways)
		}
	}
}

// sync returns when the server has taken all that was sent, and all that it had ready is in.
func (c *client) sync() {
	c.t.Helper()
	before := c.pongs
	must(c.t, c.WritePing(false, [8]byte{}))
	c.until(func() bool { return c.pongs > before })
}

func (c *client) await(id uint32) *answer {
	c.t.Helper()
	a := c.answerTo(id)
	c.until(func() bool { return a.ended || a.reset != "" })
	return a
}

// expect waits for a stream's end. The answer's text must hold each of the parts.
func (c *client) expect(id uint32, parts ...string) {
	c.t.Helper()
	a := c.await(id)
	c.sync() // a reset may follow
	for _, part := range parts {
		if !strings.Contains(a.String(), part) {
			c.t.Errorf("stream %d got %q, want %q in it", id, a, part)
		}
	}
}

// awaitClose returns the codes of the GOAWAYs that came before the server closed the connection.
func (c *client) awaitClose() (codes []http2.ErrCode) {
	c.t.Helper()
	err := c.step()
	for err == nil {
		err = c.step()
	}
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // the framer does not wrap it
		c.t.Fatal("the connection is still open")
	}
	c.conn.Close()
	for _, g := range c.goAways {
		codes = append(codes, g.code)
	}
	return codes
}
