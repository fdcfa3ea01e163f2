package http2_test

import (
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/listener"
)

// These tests are of what an honest client must be able to do without meeting a limit.

func TestBytesThatNobodyReadsTakeNoWindow(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	answered := c.post("/early")
	c.await(answered)
	for range 80 { // more than the connection's window
		c.data(answered, false, string(content(16<<10)))
	}
	padded := c.post("/")
	for range 5000 { // and so is this padding
		must(t, c.WriteDataPadded(padded, false, []byte("a"), make([]byte, 255)))
	}
	c.data(padded, true, "")
	c.expect(padded, "200")
}

func TestAnUploadWithoutAWindowIsNotTakenForSilent(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t, impatient).address)
	for range 2 {
		id := c.post("/wait")
		for range 32 {
			c.data(id, false, string(content(16<<10)))
		}
	}
	id := c.post("/")
	c.sync()
	time.Sleep(1500 * time.Millisecond)
	c.sync()
	if a := c.answers[id]; a != nil {
		t.Errorf("it got %v", a)
	}
}

func TestTimeEarnsPingsBack(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	ping := func(times int) {
		for range times {
			must(t, c.WritePing(true, [8]byte{}))
		}
		c.sync()
	}
	ping(4950)
	time.Sleep(2 * time.Second)
	ping(100)
}

func TestASteadyDownloadMayOutlastTheTimeout(t *testing.T) {
	t.Parallel()
	const stream = 1
	for name, ids := range map[string]struct{ wide, narrow uint32 }{"its own window": {0, stream}, "the connection's": {stream, 0}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := dial(t, serve(t, func(o *listener.Options) { o.ClientTimeout = 2 * time.Second }).address)
			a := c.answerTo(c.get("/bytes?4000000"))
			must(t, c.WriteWindowUpdate(ids.wide, 1<<30))
			for given := 65535; !a.ended && a.reset == ""; given += 64 << 10 {
				c.until(func() bool { return len(a.body) == given || a.ended || a.reset != "" })
				time.Sleep(50 * time.Millisecond)
				must(t, c.WriteWindowUpdate(ids.narrow, 64<<10))
			}
			if !a.ended {
				t.Errorf("it got %s after %d bytes", a.reset, len(a.body))
			}
		})
	}
}
