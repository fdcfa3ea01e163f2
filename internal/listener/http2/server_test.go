package http2_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/metrics"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

func goroutinesStarted() uint64 {
	sample := []metrics.Sample{{Name: "/sched/goroutines-created:goroutines"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// It counts the goroutines of the whole process, so it runs alone.
func TestHitsStartNoGoroutineAndShareOneWrite(t *testing.T) {
	socket := countingListener{listen(t), new(atomic.Int64)}
	s := start(socket)
	t.Cleanup(func() { _ = s.Shutdown(t.Context()) })
	c := dial(t, s.address, window(1<<20))
	must(t, c.WriteWindowUpdate(0, 1<<30))
	const rounds = 100
	writes, goroutines := socket.writes.Load(), goroutinesStarted()
	for range rounds {
		for range 7 {
			c.get("/bytes?1000")
		}
		c.await(c.get("/bytes?100000"))
	}
	// A sweep may come between a hit and its write, and the collector starts its workers.
	if writes, goroutines = socket.writes.Load()-writes, goroutinesStarted()-goroutines; writes > rounds*3/2 || goroutines > rounds/2 {
		t.Errorf("%d rounds of 8 hits took %d writes and %d goroutines", rounds, writes, goroutines)
	}
}

func TestARequestThatWaitsHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	for _, target := range []string{"/wait", "/deaf?1", "/deaf"} {
		s := serve(t)
		c := dial(t, s.address)
		slow := c.get(target)
		c.expect(c.get("/bytes?3"), "200 content-length=3 | 012 |")
		close(s.release)
		c.expect(slow, "released")
	}
}

func TestResponsesKeepToBothWindows(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address, window(10))
	id := c.get("/bytes?200000")
	a := c.answerTo(id)
	expectBytes := func(want int) {
		t.Helper()
		c.until(func() bool { return len(a.body) >= want })
		c.sync()
		if !bytes.Equal(a.body, content(want)) {
			t.Fatalf("%d bytes have come, want the first %d", len(a.body), want)
		}
	}
	expectBytes(10)
	must(t, c.WriteSettings(window(0))) // which leaves the stream's window at -10
	must(t, c.WriteWindowUpdate(id, 15))
	expectBytes(15)
	must(t, c.WriteSettings(window(1<<20)))
	expectBytes(65535)
	must(t, c.WriteWindowUpdate(0, 1<<20))
	expectBytes(200000)
	if !a.ended {
		t.Error("the stream has not ended")
	}
}

func TestStreamsTakeTurns(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := dial(t, s.address, window(1<<20))
	c.await(c.get("/bytes?65535")) // which uses up the connection's window
	ids := []uint32{c.get("/bytes?163840"), c.get("/bytes?163840"), c.get("/bytes?10")}
	c.sync()
	c.order = nil
	must(t, c.WriteWindowUpdate(0, 1<<20))
	for _, id := range ids {
		c.await(id)
	}
	if want := slices.Concat(ids, slices.Repeat(ids[:2], 9)); !slices.Equal(c.order, want) {
		t.Errorf("the frames are of the streams %v, want %v", c.order, want)
	}
}

func TestKindsOfResponse(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	c.expect(c.get("/hint"), "103 link=</a>, 200 content-type=text/plain content-length=4 | page |")
	c.expect(c.get("/trailer?3"), "200 content-length=3, grpc-status=0 | 012 |")
	c.expect(c.get("/trailer?0"), "200 content-length=0, grpc-status=0 |  |")
	c.expect(c.open(true, request("HEAD", "/bytes?5")...), "200 content-length=5 |  |")
	c.expect(c.open(true, request("HEAD", "/trailer?5")...), "200 content-length=5 |  |")
	c.expect(c.get("/head?50000"), "200 x-long="+string(content(50000))+" content-length=0 |")
	c.expect(c.get("/none"), "204 |  |")
	c.expect(c.get("/cut?5"), "| part | INTERNAL_ERROR")
	c.expect(c.get("/cut?-1"), "| part | INTERNAL_ERROR")

	c.order = nil
	c.expect(c.get("/empty"), "200 grpc-status=5 content-length=0 |  |")
	if len(c.order) > 0 {
		t.Error("a head without a body does not end its stream, so gRPC would not read the status in it")
	}

	id := c.post("/", "expect: 100-Continue")
	c.until(func() bool { return len(c.answerTo(id).heads) > 0 })
	c.data(id, true, "x")
	c.expect(id, "100, 200", "[x]")
}

func TestTheHeaderTableFollowsTheClientsSetting(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address, http2.Setting{ID: http2.SettingHeaderTableSize})
	c.ReadMetaHeaders.SetMaxDynamicTableSize(0)
	for range 2 {
		c.expect(c.get("/head?9"), "x-long=012345678")
	}
}

func TestAnAnswerBeforeTheUploadEndsStopsIt(t *testing.T) {
	t.Parallel()
	c := dial(t, serve(t).address)
	id := c.post("/early")
	c.expect(id, "enough | NO_ERROR")
	c.data(id, false, "this was on its way")
	c.sendBlock(id, true, "x-sum: 1")
	c.expect(c.get("/bytes?1"), "| 0 |")
}

func TestAHandlerLearnsThatItsVisitorHasLeft(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := dial(t, s.address)
	for _, leave := range []func(id uint32){
		func(id uint32) { must(t, c.WriteRSTStream(id, http2.ErrCodeCancel)); c.flush() },
		func(uint32) { c.conn.Close() },
	} {
		id := c.get("/wait")
		c.sync()
		leave(id)
		if err := receive(t, s.ended); !errors.Is(err, httpmsg.ErrVisitorLeft) {
			t.Errorf("its context ended with %v", err)
		}
	}
}

// net/http's client keeps to the windows, and checks that the server does.
func TestManyBodiesStreamBothWaysAtOnce(t *testing.T) {
	t.Parallel()
	s := serve(t)
	transport := &http.Transport{Protocols: new(http.Protocols), MaxConnsPerHost: 1}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	var visitors sync.WaitGroup
	for i := range 12 {
		visitors.Go(func() {
			sent := content(i * i * 20_011)
			resp, err := (&http.Client{Transport: transport, Timeout: patience}).Post("http://"+s.address.String()+"/mirror", "", io.MultiReader(bytes.NewReader(append(sent, '!'))))
			if err != nil {
				t.Error(err)
				return
			}
			defer resp.Body.Close()
			if got, err := io.ReadAll(resp.Body); err != nil || string(got) != string(sent)+"!" {
				t.Errorf("%d of %d bytes came back, error %v", len(got), len(sent)+1, err)
			}
		})
	}
	visitors.Wait()
}

func TestAPlainSocketTellsTheProtocolsApartHoweverTheBytesCome(t *testing.T) {
	t.Parallel()
	s := serve(t)
	dribble := func(c *client, text string) {
		for i := range len(text) {
			_, err := io.WriteString(c.conn, text[i:i+1])
			must(t, err)
			time.Sleep(time.Millisecond)
		}
	}
	c := connect(t, s.address)
	dribble(c, http2.ClientPreface)
	must(t, c.WriteSettings())
	c.expect(c.get("/bytes?1"), "| 0 |")

	c = connect(t, s.address)
	dribble(c, "PRO")
	fmt.Fprint(c.conn, "PFIND /bytes?1 HTTP/1.1\r\nHost: a\r\n\r\n")
	if line, err := bufio.NewReader(c.conn).ReadString('\n'); !strings.HasPrefix(line, "HTTP/1.1 200") {
		t.Errorf("got %q, error %v", line, err)
	}
}

func TestAShutdownLosesNoRequest(t *testing.T) {
	t.Parallel()
	s := start(listen(t))
	c := dial(t, s.address)
	c.ignorePings = true
	running := c.get("/wait")
	c.sync()
	done := make(chan error)
	go func() { done <- s.Shutdown(t.Context()) }()

	c.until(func() bool { return len(c.goAways) == 1 })
	crossing := c.get("/bytes?1") // as if it had been sent before the GOAWAY came
	must(t, c.WritePing(true, [8]byte{}))
	c.expect(c.get("/bytes?1"), "REFUSED_STREAM")
	c.expect(crossing, "| 0 |")
	close(s.release)
	c.awaitClose()
	if want := []goAway{{1<<31 - 1, 0}, {crossing, 0}}; !slices.Equal(c.goAways, want) || string(c.answers[running].body) != "released" {
		t.Errorf("the GOAWAYs are %v, want %v; the request in flight got %v", c.goAways, want, c.answers[running])
	}
	must(t, receive(t, done))
}

func TestOnlyAnIdleConnectionTimesOutAndItIsTold(t *testing.T) {
	t.Parallel()
	const timeout = 300 * time.Millisecond
	s := serve(t, func(o *listener.Options) { o.IdleTimeout = timeout })
	c := connect(t, s.address).greet()
	c.ignorePings = true
	id := c.get("/wait")
	c.sync()
	time.Sleep(2 * timeout)
	c.sync()
	if len(c.goAways) > 0 {
		t.Error("a connection with a request was taken for idle")
	}
	close(s.release)
	if codes := c.awaitClose(); !slices.Equal(codes, []http2.ErrCode{0, 0}) || !c.answers[id].ended {
		t.Errorf("the GOAWAYs are %v, and the answer %v", codes, c.answers[id])
	}
}
