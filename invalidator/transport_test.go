package invalidator

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/socket"
	"github.com/esi-edge/edge/internal/testing/pace"
)

// countedServer returns a client that makes one attempt, its server, and the count of connections.
func countedServer(t *testing.T, secure bool, handler http.HandlerFunc) (*Client, *httptest.Server, *atomic.Int64) {
	t.Helper()
	server, conns := httptest.NewUnstartedServer(handler), new(atomic.Int64)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			conns.Add(1)
		}
	}
	if secure {
		server.StartTLS()
	} else {
		server.Start()
	}
	t.Cleanup(server.Close)
	client, err := NewClient(server.URL, ClientOptions{Attempts: 1})
	if err != nil {
		t.Fatal(err)
	}
	if secure {
		client.transport.tls.RootCAs = x509.NewCertPool()
		client.transport.tls.RootCAs.AddCert(server.Certificate())
	}
	return client, server, conns
}

func confirming(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	_, _ = io.WriteString(w, `{"invalidated":1}`)
}

func wantConfirmed(t *testing.T, client *Client, id string) {
	t.Helper()
	if result, err := client.Invalidate(t.Context(), Message{IDs: []string{id}}); result.Entries != 1 || err != nil {
		t.Fatalf("got %v, %v", result, err)
	}
}

func awaitNoise(t *testing.T, client *Client) {
	t.Helper()
	if !socket.CanLook {
		t.Skip("this platform cannot look into a socket")
	}
	pace.Eventually(t, "it to reach the client", func() bool {
		idle := client.transport.idle
		return len(idle) == 0 || !socket.IsQuiet(idle[0].wire, idle[0].socket)
	})
}

func TestConnectionIsKeptUntilTheGatewayClosesIt(t *testing.T) {
	t.Parallel()
	for _, secure := range []bool{false, true} {
		client, server, conns := countedServer(t, secure, func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusEarlyHints)
			confirming(w, r)
			_ = http.NewResponseController(w).Flush() // which makes the answer chunked
		})
		for _, id := range []string{"a", strings.Repeat("b", 2*smallBody), "c"} {
			wantConfirmed(t, client, id)
		}
		if conns.Load() != 1 {
			t.Errorf("%d connections for three calls", conns.Load())
		}
		server.CloseClientConnections()
		awaitNoise(t, client)
		wantConfirmed(t, client, "d")
	}
}

func TestUnaskedAnswerConfirmsNothing(t *testing.T) {
	t.Parallel()
	const answer = "HTTP/1.1 200 OK\r\nContent-Length: 17\r\n\r\n" + `{"invalidated":1}`
	for _, late := range []bool{false, true} {
		var calls atomic.Int64
		hijacked := make(chan *bufio.ReadWriter, 1)
		client, _, _ := countedServer(t, false, func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) > 1 {
				w.WriteHeader(http.StatusServiceUnavailable)
				return
			}
			conn, buffered, _ := http.NewResponseController(w).Hijack()
			t.Cleanup(func() { conn.Close() })
			_, _ = buffered.WriteString(answer)
			if !late {
				_, _ = buffered.WriteString(answer)
			}
			_ = buffered.Flush()
			hijacked <- buffered
		})
		wantConfirmed(t, client, "a")
		if buffered := <-hijacked; late {
			_, _ = buffered.WriteString(answer)
			_ = buffered.Flush()
		}
		awaitNoise(t, client)
		if _, err := client.Invalidate(t.Context(), Message{All: true}); !strings.Contains(fmt.Sprint(err), "503") {
			t.Errorf("late = %v: error = %v, want the gateway's own answer", late, err)
		}
	}
}

func TestLargeBodyThatIsRefusedUnreadGetsItsReason(t *testing.T) {
	t.Parallel()
	client, _, _ := countedServer(t, false, (&Gateway{MaxBytes: 1 << 10}).ServeHTTP)
	_, err := client.Invalidate(t.Context(), Message{IDs: []string{strings.Repeat("a", 8<<20)}})
	if !strings.Contains(fmt.Sprint(err), "larger than the limit of 1 KiB") {
		t.Errorf("error = %.200v", err)
	}
}

func TestUnknownCertificateIsRefused(t *testing.T) {
	t.Parallel()
	client, _, _ := countedServer(t, true, confirming)
	client.transport.tls.RootCAs = x509.NewCertPool()
	_, err := client.Invalidate(t.Context(), Message{All: true})
	if _, refused := errors.AsType[*tls.CertificateVerificationError](err); !refused {
		t.Errorf("error = %v", err)
	}
}

func TestAnswerToACancelledCallReachesNoOther(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	client, _, conns := countedServer(t, false, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "slow") {
			cancel()
			<-r.Context().Done()
		}
		confirming(w, r)
	})
	if _, err := client.Invalidate(ctx, Message{IDs: []string{"slow"}}); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v", err)
	}
	wantConfirmed(t, client, "a")
	if conns.Load() != 2 {
		t.Errorf("%d connections, want 2", conns.Load())
	}
}

func TestAddressAndHostOfAnAdminURL(t *testing.T) {
	t.Parallel()
	for base, want := range map[string][2]string{
		"http://edge.example":          {"edge.example:80", "edge.example"},
		"https://größe.example":        {"xn--gre-6ka8i.example:443", "xn--gre-6ka8i.example"},
		"http://[fe80::1%25eth0]:8081": {"[fe80::1%eth0]:8081", "[fe80::1]:8081"},
	} {
		got, err := newTransport(base, "", defaultTimeout)
		if err != nil || got.address != want[0] || !strings.Contains(got.fields, "\nHost: "+want[1]+"\r") {
			t.Errorf("%s: got %+v, %v", base, got, err)
		}
	}
}
