// Package brokerage is Trade, an online brokerage after Trade3, the application with which
// IBM measured WebSphere's dynamic cache. Its handlers read and write through commands, and
// cachespec.xml says what is cached and what each write invalidates.
package brokerage

import (
	"bytes"
	"cmp"
	"context"
	"html/template"
	"log/slog"
	"net/http"
	"sync"

	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/origin"
)

const (
	maxRequestBytes = 16 << 10
	everything      = "trade" // a dependency ID of every page
)

// Options configures an [App].
type Options struct {
	Mode Mode
	// Policy is [Exact] if it is empty.
	Policy Policy
	// Cluster, if set, carries each purge to the other processes of Trade and to the edges. Close it before the App.
	Cluster origin.Cluster
	// Edge is the gateway of the edge in front. Without it or a cluster nothing could be
	// purged there, so the edge is given nothing to cache. Modes that use no edge ignore it.
	Edge *invalidator.Client
	// QuoteService, if set, makes pages get their quotes by SOAP instead of from the
	// ledger. It is the URL at which this App serves [QuoteServicePath].
	QuoteService string
	// Log takes the failures. Nil means slog.Default.
	Log *slog.Logger
}

// An App is the application's http.Handler.
type App struct {
	handler   http.Handler
	cache     *origin.Cache
	ledger    *ledger.Ledger
	commands  commands
	templates *template.Template
	buffers   sync.Pool
	soap      *http.Transport
	log       *slog.Logger
}

// New returns the application. While it runs, only other members of its cluster may write to the ledger.
func New(books *ledger.Ledger, opts Options) (*App, error) {
	policies, err := opts.Mode.policies()
	if err != nil {
		return nil, err
	}
	settings := origin.Options{Policies: policies, Cluster: opts.Cluster, IgnoreEdge: !opts.Mode.UsesEdge() || opts.Cluster == nil}
	if opts.Mode.UsesEdge() && opts.Edge != nil {
		settings.Edges, settings.IgnoreEdge = []*invalidator.Client{opts.Edge}, false
	}
	a := &App{ledger: books, log: cmp.Or(opts.Log, slog.Default()), soap: &http.Transport{MaxIdleConnsPerHost: 64}}
	a.buffers.New = func() any { return new(bytes.Buffer) }
	if a.cache, err = origin.New(settings); err != nil {
		return nil, err
	}
	if a.templates, err = parseTemplates(a.cache); err != nil {
		a.Close()
		return nil, err
	}
	quote := books.Quote
	if opts.QuoteService != "" {
		quote = newQuoteClient(opts.QuoteService, a.cache.Transport(a.soap)).quote
	}
	a.commands = newCommands(a.cache, books, opts.Policy, quote)
	a.handler = http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(a.cache.Handler(a.routes())), maxRequestBytes)
	return a, nil
}

func (a *App) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", a.public(a.welcome))
	mux.Handle("POST /register", a.public(a.register))
	mux.Handle("POST /login", a.public(a.logIn))
	mux.Handle("POST /logout", a.public(a.logOut))

	mux.Handle("GET /quotes", a.public(a.quotes))
	mux.Handle("GET /parts/quote", a.public(a.quoteCells))
	mux.Handle("GET /parts/market", a.public(a.market))
	mux.HandleFunc("POST "+QuoteServicePath, a.serveQuote)
	mux.HandleFunc("GET /trade.css", serveStyle)

	mux.Handle("GET /home", a.personal(a.home))
	mux.Handle("GET /portfolio", a.personal(a.portfolio))
	mux.Handle("GET /account", a.personal(a.account))
	mux.Handle("GET /order", a.personal(a.order))
	mux.Handle("POST /buy", a.personal(a.buy))
	mux.Handle("POST /sell", a.personal(a.sell))
	mux.Handle("POST /nickname", a.personal(a.setNickname))
	return mux
}

func (a *App) ServeHTTP(w http.ResponseWriter, r *http.Request) { a.handler.ServeHTTP(w, r) }

// Cache returns the application's cache, for its statistics.
func (a *App) Cache() *origin.Cache { return a.cache }

// PurgePages drops every cached page. An edge outlives the application, and may hold pages
// from another database.
func (a *App) PurgePages(ctx context.Context) error { return a.cache.Invalidate(ctx, everything) }

// Close releases the cache, and fails if the edge has missed a purge. The ledger stays open.
func (a *App) Close() error {
	a.soap.CloseIdleConnections()
	return a.cache.Close()
}
