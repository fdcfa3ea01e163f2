package e2e_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

func rawPost(body string) string {
	return fmt.Sprintf("POST /buy HTTP/1.1\r\nHost: shop.example\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

func TestSmallBodyReachesTheOriginInOneWriteWithItsHead(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "only there does a body come in one read with its head")
	listener, err := loopback.Listen()
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	e := edgetest.Start(t, http.NotFound, "origin: http://"+listener.Addr().String())
	_, _ = io.WriteString(e.Dial(), rawPost("quantity=100"))
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	buffer := make([]byte, 4096)
	if n, _ := conn.Read(buffer); !strings.HasSuffix(string(buffer[:n]), "\r\n\r\nquantity=100") {
		t.Errorf("the origin's first read is %q", buffer[:n])
	}
}

func TestBodiesStayWholeHoweverTheyArrive(t *testing.T) {
	t.Parallel()
	edgetest.OnlyHTTP1(t, "it cuts and pipelines requests")
	begun := make(chan struct{}, 16)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		begun <- struct{}{}
		body, _ := io.ReadAll(r.Body)
		edgetest.Reply(w, string(body))
	})
	conn := e.Dial()
	answers := bufio.NewReader(conn)
	expect := func(bodies ...string) {
		t.Helper()
		for _, want := range bodies {
			resp, err := http.ReadResponse(answers, nil)
			if err != nil {
				t.Fatal(err)
			}
			got, _ := io.ReadAll(resp.Body)
			wantCount(t, "the echo", string(got), want)
		}
	}

	// The origin hears of a request whose body is still on its way.
	_, _ = io.WriteString(conn, strings.TrimSuffix(rawPost("early, late"), "late"))
	<-begun
	_, _ = io.WriteString(conn, "late")
	expect("early, late")
	for _, length := range []int{1, httpmsg.SmallBody, httpmsg.SmallBody + 1} {
		_, _ = io.WriteString(conn, rawPost(strings.Repeat("x", length)))
		expect(strings.Repeat("x", length))
	}
	_, _ = io.WriteString(conn, rawPost("one")+rawPost("two")+rawPost(rawPost("three")))
	expect("one", "two", rawPost("three"))
}
