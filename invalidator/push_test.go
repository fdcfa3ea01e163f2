package invalidator_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/esi-edge/edge/invalidator"
)

// publicOnly stands in for a cache.
type publicOnly struct{}

func (publicOnly) Fence() invalidator.Fence { return "1" }

func (publicOnly) Push(_ invalidator.Fence, r invalidator.Response) error {
	if r.Header.Get("Cache-Control") == "private" {
		return &invalidator.NotStoredError{Reason: "private"}
	}
	return nil
}

func ExampleClient_Push() {
	admin := httptest.NewServer(&invalidator.PushGateway{Target: publicOnly{}})
	defer admin.Close()
	client, err := invalidator.NewClient(admin.URL, invalidator.ClientOptions{})
	if err != nil {
		log.Print(err)
		return
	}

	ctx := context.Background()
	fence, err := client.Fence(ctx) // before reading the data
	if err != nil {
		log.Print(err)
		return
	}
	err = client.Push(ctx, fence,
		invalidator.Response{URL: "https://shop.example/", Status: 200, Header: http.Header{"Cache-Control": {"s-maxage=60"}}, Body: []byte("Sale!")},
		invalidator.Response{URL: "https://shop.example/me", Status: 200, Header: http.Header{"Cache-Control": {"private"}}, Body: []byte("Ann")},
	)
	fmt.Println(err)
	fmt.Println("render again:", errors.Is(err, invalidator.ErrLostRace))
	// Output:
	// "https://shop.example/me" was not stored: private
	// render again: false
}

func TestPushTrustsOnlyAGateway(t *testing.T) {
	t.Parallel()
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"results": []}`)
	}))
	defer other.Close()
	client, err := invalidator.NewClient(other.URL, invalidator.ClientOptions{})
	if err != nil {
		t.Fatal(err)
	}
	check := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
	page := invalidator.Response{URL: "http://shop.example/", Status: 200}
	_, err = client.Fence(t.Context())
	check(err, "unexpected response")
	check(client.Push(t.Context(), "1", page), "unexpected response")
	check(client.Push(t.Context(), "", page), "no fence")
	page.Header = http.Header{"Xkey": {"caf\xe9"}}
	check(client.Push(t.Context(), "1", page), "not UTF-8")
}
