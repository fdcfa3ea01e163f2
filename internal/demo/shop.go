// Package demo is the shop behind "edge demo": an ordinary net/http application
// that works with the edge through response headers and ESI tags alone.
//
// Its one page is a frame around four kinds of part. parts.go says how each is
// cached, and forms.go purges what each write changes.
package demo

import (
	"fmt"
	"html/template"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/invalidator"
)

type shop struct {
	store  *store
	views  *template.Template
	purger invalidator.Invalidator
}

// NewShop returns the shop's origin. It tells purger of every change before it
// answers the request that made it.
func NewShop(purger invalidator.Invalidator) http.Handler {
	s := &shop{store: newStore(), views: parseViews(), purger: purger}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", s.frame)
	mux.HandleFunc("GET /parts/product/{slug}", s.product)
	mux.HandleFunc("GET /parts/cart", s.cart)
	mux.HandleFunc("GET /parts/activity", s.activity)
	mux.HandleFunc("GET /parts/delivery", s.delivery)
	mux.HandleFunc("GET /static/{name}", serveStatic)
	mux.HandleFunc("POST /price", s.changePrice)
	mux.HandleFunc("POST /cart/add", s.addToCart)
	mux.HandleFunc("POST /cart/empty", s.emptyCart)
	return http.NewCrossOriginProtection().Handler(http.MaxBytesHandler(mux, maxFormBytes))
}

// CurlLines returns commands that look at a product's card, purge it and look
// again. The arguments are the base URLs of the proxy and of its admin listener.
func CurlLines(shopURL, adminURL string) []string {
	// The query makes it a copy that no shopper fetches again before the second look.
	look := fmt.Sprintf("curl -si '%s/parts/product/mug?by=curl' | grep -i cache-status", strings.TrimRight(shopURL, "/"))
	purge := fmt.Sprintf(`curl -d '{"ids":["%s"]}' %s/v1/invalidate`, productID("mug"), strings.TrimRight(adminURL, "/"))
	return []string{look, look, purge, look}
}
