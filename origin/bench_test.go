package origin_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

// The handlers and commands here do next to nothing, so a figure is what the library adds.

type trade struct{ User, Symbol string }

type holding struct {
	Symbol   string
	Quantity int
}

// broker has a page of ten quotes for each user, and a SOAP service.
type broker struct {
	cache                   *origin.Cache
	site                    http.Handler
	holdings, uncached, buy func(context.Context, trade) ([]holding, error)
}

func brokerPolicies() []origin.Policy {
	hour := func(key ...origin.Component) []origin.Rule {
		return []origin.Rule{{Key: key, TTL: time.Hour, Edge: true}}
	}
	account := []origin.ID{origin.IDOf("account", origin.Field("User"))}
	operation := origin.Component{Source: origin.FromSOAPOperation, Values: []string{"urn:trade:getQuote"}}
	symbol := origin.Component{Source: origin.FromSOAPParameter, Name: "symbol"}
	return []origin.Policy{
		{Names: []string{"Holdings"}, Rules: hour(origin.Field("User")), DependsOn: account},
		{Names: []string{"Uncached"}, DependsOn: account},
		{Names: []string{"Buy"}, Invalidates: append([]origin.ID{origin.IDOf("quote", origin.Field("Symbol"))}, account...)},
		{Names: []string{"/account", "/portfolio"}, Rules: hour(origin.Cookie("session"))},
		{Names: []string{"/quote"}, Rules: hour(origin.Param("symbol")), DependsOn: []origin.ID{origin.IDOf("quote", origin.Param("symbol")), {Base: "quotes"}}},
		{Names: []string{"/soap"}, Rules: hour(operation, symbol), DependsOn: []origin.ID{origin.IDOf("quote", symbol)}},
	}
}

const quoteEnvelope = `<?xml version="1.0" encoding="UTF-8"?>
<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/"><soap:Body>` +
	`<getQuote xmlns="urn:trade"><symbol>s:1</symbol></getQuote></soap:Body></soap:Envelope>`

func newBroker(tb testing.TB) *broker {
	k := &broker{cache: newCache(tb, with(brokerPolicies()...))}
	held := []holding{{"s:1", 100}, {"s:2", 200}, {"s:3", 300}}
	command := func(name string) func(context.Context, trade) ([]holding, error) {
		return origin.Command(k.cache, name, origin.CommandOptions[trade]{}, func(context.Context, trade) ([]holding, error) { return held, nil })
	}
	k.holdings, k.uncached, k.buy = command("Holdings"), command("Uncached"), command("Buy")
	row := []byte(strings.Repeat("<td>a design</td>", 12))
	k.site = k.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		if r.URL.Path == "/quote" || r.URL.Path == "/soap" {
			_, _ = w.Write(row)
			return
		}
		if _, err := k.holdings(r.Context(), trade{User: "ann"}); err != nil {
			tb.Error(err)
		}
		for i := range 20 {
			_, _ = w.Write(row)
			if i < 10 && strings.HasSuffix(r.URL.Path, "portfolio") {
				_, _ = io.WriteString(w, string(k.cache.Include("/quote?symbol=s:"+strconv.Itoa(i))))
			}
		}
	}))
	return k
}

// discarder is a response writer that costs nothing.
type discarder struct {
	header http.Header
	status int
}

func (d *discarder) Header() http.Header       { return d.header }
func (d *discarder) WriteHeader(status int)    { d.status = status }
func (*discarder) Write(p []byte) (int, error) { return len(p), nil }

func (d *discarder) serve(b *testing.B, site http.Handler, r *http.Request) {
	clear(d.header)
	site.ServeHTTP(d, r)
	if d.status != http.StatusOK {
		b.Fatalf("status %d", d.status)
	}
}

func BenchmarkCommand(b *testing.B) {
	k, argument := newBroker(b), trade{"ann", "s:1"}
	run := func(name string, commands ...func(context.Context, trade) ([]holding, error)) {
		calls := func(ctx context.Context, b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				for _, command := range commands {
					if _, err := command(ctx, argument); err != nil {
						b.Fatal(err)
					}
				}
			}
		}
		b.Run(name, func(b *testing.B) { calls(b.Context(), b) })
		b.Run(name+"InPage", func(b *testing.B) {
			page := k.cache.Handler(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { calls(r.Context(), b) }))
			page.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
		})
	}
	run("Hit", k.holdings)
	run("Uncached", k.uncached)
	run("Write", k.buy)
	run("WriteAndMiss", k.buy, k.holdings)
}

func BenchmarkPage(b *testing.B) {
	for _, c := range []struct {
		name, path, invalidated string
		viaEdge                 bool
	}{
		{"NoPolicy", "/other", "", false},
		{"NoPolicyForEdge", "/other", "", true},
		{"Hit", "/account", "", false},
		{"HitForEdge", "/account", "", true},
		{"Miss", "/account", "account:ann", false},
		{"MissForEdge", "/account", "account:ann", true},
		{"FragmentMissForEdge", "/quote?symbol=s:1", "quote:s:1", true},
		{"HitWithTenHits", "/portfolio", "", false},
		{"HitWithTenMisses", "/portfolio", "quotes", false},
		{"HitWithTenTags", "/portfolio", "", true},
		{"MissWithTenHits", "/portfolio", "account:ann", false},
		{"MissWithTenTags", "/portfolio", "account:ann", true},
	} {
		b.Run(c.name, func(b *testing.B) {
			k, w := newBroker(b), &discarder{header: http.Header{}}
			r := httptest.NewRequest(http.MethodGet, c.path, nil)
			r.Header = http.Header{"Cookie": {"session=0123456789abcdef"}, "Accept": {"text/html"}, "Accept-Encoding": {"gzip"}, "User-Agent": {"bench"}}
			if c.viaEdge {
				r.Header.Set(surrogate.CapabilityHeader, surrogate.Capabilities{surrogate.EdgeCapability()}.String())
			}
			b.ReportAllocs()
			for b.Loop() {
				w.serve(b, k.site, r)
				if c.invalidated != "" && k.cache.Invalidate(b.Context(), c.invalidated) != nil {
					b.Fatal("the invalidation failed")
				}
			}
		})
	}
}

type inProcess struct{}

func (inProcess) RoundTrip(*http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	w.Header().Set("Content-Type", "text/xml")
	_, _ = io.WriteString(w, quoteEnvelope)
	return w.Result(), nil
}

func BenchmarkSOAPHit(b *testing.B) {
	k, body := newBroker(b), strings.NewReader("")
	r := httptest.NewRequest(http.MethodPost, "http://quotes.test/soap", strings.NewReader(quoteEnvelope))
	r.Header.Set("Content-Type", "text/xml; charset=utf-8")
	r.Body = io.NopCloser(body)
	b.Run("Handler", func(b *testing.B) {
		w := &discarder{header: http.Header{}}
		b.ReportAllocs()
		for b.Loop() {
			body.Reset(quoteEnvelope)
			w.serve(b, k.site, r)
		}
	})
	b.Run("Transport", func(b *testing.B) {
		transport := k.cache.Transport(inProcess{})
		b.ReportAllocs()
		for b.Loop() {
			body.Reset(quoteEnvelope)
			resp, err := transport.RoundTrip(r)
			if err != nil {
				b.Fatal(err)
			}
			resp.Body.Close()
		}
	})
}
