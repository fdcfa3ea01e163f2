package brokerage

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"html/template"
	"net/http"
	"net/url"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/origin"
)

//go:embed templates
var files embed.FS

func parseTemplates(cache *origin.Cache) (*template.Template, error) {
	return template.New("").Funcs(template.FuncMap{
		"include": cache.Include,
		"quote": func(symbol string) template.HTML {
			return cache.Include("/parts/quote?symbol=" + url.QueryEscape(symbol))
		},
		"maxQuantity": func() int { return ledger.MaxQuantity },
	}).ParseFS(files, "templates/*.html")
}

func serveStyle(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "public, max-age=3600")
	http.ServeFileFS(w, r, files, "templates/trade.css")
}

// render writes nothing unless the whole template has run.
func (a *App) render(w http.ResponseWriter, status int, name string, data any) error {
	page := a.buffers.Get().(*bytes.Buffer)
	defer a.buffers.Put(page)
	page.Reset()
	if err := a.templates.ExecuteTemplate(page, name, data); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // fails only if the visitor has left
	return nil
}

// notice is the data of a page that says one thing.
type notice struct{ Title, Text string }

// public serves a page, and turns its error into another.
func (a *App) public(page func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin.DependOn(r.Context(), everything)
		// No purge reaches a browser, so it has to ask each time.
		w.Header().Set("Cache-Control", "no-cache")
		if err := r.ParseForm(); err != nil {
			a.fail(w, r, ledger.Refusal("The request is too large, or is not a well-formed form."))
		} else if err := page(w, r); err != nil {
			a.fail(w, r, err)
		}
	})
}

func (a *App) fail(w http.ResponseWriter, r *http.Request, err error) {
	w.Header().Set("Cache-Control", "no-store")
	if errors.Is(err, ledger.ErrNoSession) {
		http.Redirect(w, r, "/", http.StatusSeeOther)
		return
	}
	status, says := http.StatusInternalServerError, notice{"Something went wrong", "If you placed an order, check your account before you repeat it."}
	if errors.Is(err, ledger.ErrUncertain) { // a command that fails invalidates nothing
		err = errors.Join(err, a.cache.InvalidateAll(context.WithoutCancel(r.Context())))
	} else if errors.Is(err, origin.ErrUnconfirmed) {
		status, says = http.StatusServiceUnavailable, notice{"Done, but not shown yet", "That went through, so do not repeat it. Pages may be out of date until the edge can be reached."}
	}
	if refusal, ok := errors.AsType[ledger.Refusal](err); ok {
		status, says = http.StatusBadRequest, notice{"That did not work", string(refusal)}
	} else if r.Context().Err() == nil {
		a.log.Error("request failed", "path", r.URL.Path, "error", err)
	}
	if a.render(w, status, "notice", says) != nil {
		http.Error(w, says.Text, status)
	}
}
