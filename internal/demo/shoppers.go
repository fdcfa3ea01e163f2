package demo

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"time"
)

const (
	shoppers = 5
	// buyingTurns is how long the shoppers change their carts. Each change is a purge, and if they
	// went on they would push the user's own purges out of the monitor's history.
	buyingTurns = 12
)

// SendShoppers has a few made-up visitors browse the shop at a URL until ctx ends, so that the
// monitor has something to show. They put a few things in their carts when they arrive, and then
// only look. The pace is the mean time between two requests.
func SendShoppers(ctx context.Context, shopURL string, pace time.Duration) {
	transport := &http.Transport{}
	defer transport.CloseIdleConnections()
	var clients [shoppers]http.Client
	for i := range clients {
		clients[i].Transport = transport
		clients[i].Jar, _ = cookiejar.New(nil) // it has no error without options
	}
	for turn := 0; ctx.Err() == nil; turn++ {
		method, path, form := http.MethodGet, "/", ""
		if turn < buyingTurns && turn%4 == 1 {
			method, path, form = http.MethodPost, "/cart/add", "product=mug"
		}
		r, err := http.NewRequestWithContext(ctx, method, shopURL+path, strings.NewReader(form))
		if err != nil {
			return
		}
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if response, err := clients[rand.N(shoppers)].Do(r); err == nil { // the monitor shows a failure
			_, _ = io.Copy(io.Discard, response.Body)
			response.Body.Close()
		}
		select {
		case <-time.After(rand.N(2 * pace)):
		case <-ctx.Done():
		}
	}
}
