package http2_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/listener"
)

func TestStreamsPastTheLimitAreRefused(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := dial(t, s.address)
	for range 250 {
		c.get("/wait")
	}
	c.expect(c.get("/bytes?1"), "REFUSED_STREAM")
	must(t, c.WriteRSTStream(1, http2.ErrCodeCancel))
	c.expect(c.get("/bytes?1"), "| 0 |")
}

func TestResetStreamsCountUntilTheirHandlersReturn(t *testing.T) {
	t.Parallel()
	s := serve(t)
	defer close(s.release)
	c := dial(t, s.address)
	for range 300 {
		must(t, c.WriteRSTStream(c.get("/deaf?1"), http2.ErrCodeCancel))
	}
	for range 200 {
		c.get("/deaf?1")
	}
	c.expect(c.get("/deaf?1"), "REFUSED_STREAM")
}

func TestFloodsEndTheConnection(t *testing.T) {
	t.Parallel()
	for name, send := range map[string]func(c *client, upload uint32) error{
		"pings":          func(c *client, _ uint32) error { return c.WritePing(false, [8]byte{1}) },
		"settings":       func(c *client, _ uint32) error { return c.WriteSettings() },
		"priorities":     func(c *client, _ uint32) error { return c.WritePriority(99, http2.PriorityParam{}) },
		"unknown frames": func(c *client, _ uint32) error { return c.WriteRawFrame(0x77, 0, 0, nil) },
		"empty frames":   func(c *client, upload uint32) error { return c.WriteData(upload, false, nil) },
		"tiny windows":   func(c *client, _ uint32) error { return c.WriteWindowUpdate(0, 1) },
		"resets":         func(c *client, _ uint32) error { return c.WriteRSTStream(c.get("/wait"), http2.ErrCodeCancel) },
		"provoked resets": func(c *client, _ uint32) error {
			return c.WriteWindowUpdate(c.get("/wait"), 1<<31-1)
		},
		"malformed requests": func(c *client, _ uint32) error {
			return c.WriteHeaders(http2.HeadersFrameParam{StreamID: c.nextID(), EndHeaders: true, EndStream: true})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serve(t)
			c := dial(t, s.address)
			upload := c.post("/")
			for sent := 0; len(c.goAways) == 0 && sent < 100_000; sent += 1000 {
				for range 1000 {
					must(t, send(c, upload))
				}
				pongs := c.pongs
				must(t, c.WritePing(false, [8]byte{}))
				c.until(func() bool { return c.pongs > pongs || len(c.goAways) > 0 })
			}
			if codes := c.awaitClose(); !slices.Equal(codes, []http2.ErrCode{http2.ErrCodeEnhanceYourCalm}) {
				t.Errorf("the GOAWAYs are %v", codes)
			}
		})
	}
}

func TestAClientThatDoesRealWorkIsNeverTakenForAFlood(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	for range 400 {
		must(t, c.WriteRSTStream(c.get("/wait"), http2.ErrCodeCancel))
		for range 10 {
			must(t, c.WritePriority(c.get("/bytes?1"), http2.PriorityParam{}))
			must(t, c.WriteWindowUpdate(0, 1))
			must(t, c.WritePing(false, [8]byte{}))
		}
		c.await(c.lastID)
	}
}

func TestALargeHeadGets431AndTheConnectionGoesOn(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := dial(t, s.address)
	c.expect(c.get("/", "x-long: "+strings.Repeat("a", 33<<10), "x-late: 1"), "431", "limits.request_head")
	// Each repeat is one byte on the wire, and 3 KB when it is decoded.
	c.expect(c.get("/", slices.Repeat([]string{"x-bomb: " + strings.Repeat("a", 3000)}, 10_000)...), "431")
	c.expect(c.get("/", slices.Repeat([]string{"a: "}, 1001)...), "431")
	c.expect(c.get("/", "x-late: 1"), "{X-Late 1}")
	id := c.post("/")
	c.sendBlock(id, true, "x-long: "+strings.Repeat("a", 33<<10))
	c.expect(id, "PROTOCOL_ERROR")
}

// A client that carries many visitors' requests can then refuse one, and keep the connection for the rest.
func TestAHeadOfTheAnnouncedSizeDoesNotEndTheConnection(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	// HPACK cannot shrink these. With its 32 bytes for each, the other fields come to less than 220.
	c.expect(c.get("/", "x: "+strings.Repeat("~", max(int(c.maxHead)-220, 0))), "431")
	c.expect(c.get("/bytes?1"), "| 0 |")
}

func TestAnEndlessHeadEndsTheConnection(t *testing.T) {
	t.Parallel()
	for _, fragment := range []string{"", strings.Repeat("\x90", 16<<10)} {
		c := dial(t, serve(t).address)
		must(t, c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1}))
		for range 130 {
			must(t, c.WriteContinuation(1, false, []byte(fragment)))
		}
		if codes := c.awaitClose(); !slices.Equal(codes, []http2.ErrCode{http2.ErrCodeEnhanceYourCalm}) {
			t.Errorf("with frames of %d bytes the GOAWAYs are %v", len(fragment), codes)
		}
	}
}

func TestUploadsCannotOutrunTheirReaders(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	upload := func(frames int) uint32 {
		id := c.post("/wait")
		for range frames {
			c.data(id, false, string(content(16<<10)))
		}
		return id
	}
	c.expect(upload(33), "FLOW_CONTROL_ERROR")
	first := upload(32)
	upload(31)
	c.expect(c.get("/bytes?1"), "| 0 |")

	given := c.given[0]
	must(t, c.WriteRSTStream(first, http2.ErrCodeCancel))
	c.until(func() bool { return c.given[0] >= given+480<<10 })
	upload(32)
	upload(3)
	if codes := c.awaitClose(); !slices.Equal(codes, []http2.ErrCode{http2.ErrCodeFlowControl}) {
		t.Errorf("past the connection's window the GOAWAYs are %v", codes)
	}
}

func TestTheLastOfTheWindowIsGivenBack(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	for range 2 { // which leave 16 KiB
		id := c.post("/wait")
		for range 63 {
			c.data(id, false, string(content(8<<10)))
		}
	}
	given, id := c.given[0], c.post("/")
	c.data(id, true, string(content(16<<10)))
	c.expect(id, "200")
	if c.given[0] == given {
		t.Error("the client has no window, though a part of it is free")
	}
}

func TestAStreamThatIsResetGetsNoWindow(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	id := c.post("/wait")
	for range 4 {
		c.data(id, false, string(content(16<<10)))
	}
	must(t, c.WriteRSTStream(id, http2.ErrCodeCancel))
	c.sync()
	if c.given[id] > 0 {
		t.Error("a closed stream got a WINDOW_UPDATE")
	}
}

func TestAClientThatDoesNotReadIsNotServedAndIsCut(t *testing.T) {
	t.Parallel()
	s := serve(t, impatient, func(o *listener.Options) { o.Slots = listener.NewSlots(1) })
	c := dial(t, s.address)
	const asked = 2000 // of 100 MB in all, which no window holds back
	for range asked {
		c.get("/head?50000")
	}
	c.flush()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		next := connect(t, s.address).greet()
		if next.step() == nil {
			break
		}
		next.conn.Close()
		if time.Now().After(deadline) {
			t.Fatal("it still has the only connection")
		}
	}
	if served := s.served.Load(); served > asked/2 {
		t.Errorf("%d of its requests were answered", served)
	}
}

func TestStalledClientsAreCut(t *testing.T) {
	t.Parallel()
	for name, stall := range map[string]func(c *client){
		"in the preface":   func(c *client) { _, _ = c.out.WriteString(http2.ClientPreface[:9]) },
		"before SETTINGS":  func(c *client) { _, _ = c.out.WriteString(http2.ClientPreface) },
		"in a head":        func(c *client) { must(t, c.greet().WriteHeaders(http2.HeadersFrameParam{StreamID: 1})) },
		"without a window": func(c *client) { c.greet(window(1 << 20)).get("/bytes?100000") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := connect(t, serve(t, impatient).address)
			stall(c)
			c.awaitClose()
		})
	}
}

func TestStalledStreamsAreEndedAlone(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t, impatient).address, window(100))
	conversation, upload, download := c.post("/mirror"), c.post("/"), c.get("/bytes?60000")
	for c.answerTo(download).reset == "" { // a trickle is no better than nothing
		must(t, c.WriteWindowUpdate(download, 1))
		c.sync()
		time.Sleep(10 * time.Millisecond)
	}
	c.expect(download, "CANCEL")
	c.expect(upload, "client_timeout")
	c.data(conversation, true, "still here")
	c.expect(conversation, "still here")
}
