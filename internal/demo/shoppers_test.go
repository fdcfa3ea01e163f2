package demo_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/demo"
)

func TestShoppersLeaveThePurgeHistoryToTheUser(t *testing.T) {
	t.Parallel()
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	var requests, writes atomic.Int64
	shop := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			writes.Add(1)
		}
		if requests.Add(1) == 300 {
			leave()
		}
	}))
	defer shop.Close()
	demo.SendShoppers(ctx, shop.URL, time.Nanosecond)
	if n := writes.Load(); n != 3 {
		t.Errorf("the shoppers wrote %d times, want 3", n)
	}
}
