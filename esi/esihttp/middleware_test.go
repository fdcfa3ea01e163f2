package esihttp_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/esi/esihttp"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func ExampleMiddleware() {
	app := http.NewServeMux()
	app.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Surrogate-Control", `content="ESI/1.0"`)
		fmt.Fprint(w, `<h1>Shop</h1> <esi:include src="/cart"/>`)
	})
	app.HandleFunc("/cart", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "2 items") })
	server := httptest.NewServer(esihttp.Middleware(app))
	defer server.Close()

	resp, err := http.Get(server.URL)
	if err != nil {
		log.Print(err)
		return
	}
	defer resp.Body.Close()
	page, _ := io.ReadAll(resp.Body)
	fmt.Println(string(page))
	// Output: <h1>Shop</h1> 2 items
}

func TestPagesAreAssembledInProcess(t *testing.T) {
	other := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "foreign") })
	server := httptest.NewServer(esihttp.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			edgetest.AddLines(w.Header(), edgetest.ESI, `ETag: "t"`, "Set-Cookie: s=page", "Cache-Control: public, max-age=60")
			http.ServeContent(w, r, "page.html", time.Time{}, strings.NewReader(r.Header.Get("X-Template")))
		case "/echo":
			edgetest.Reply(w, r.Method+" "+r.Header.Get("Cookie")+" "+r.FormValue("q"), "Set-Cookie: s=part", "Set-Cookie: own=1")
		case "/nested":
			edgetest.Reply(w, `<esi:vars>$(HTTP_COOKIE{s})</esi:vars>`, edgetest.ESI)
		case "/plain":
			edgetest.Reply(w, `<esi:comment/>`+r.Header.Get("Surrogate-Capability")[:5], "Surrogate-Control: max-age=60")
		case "/short":
			edgetest.Reply(w, "half", "Content-Length: 99")
		case "/panics":
			panic("broken")
		default:
			http.NotFound(w, r)
		}
	})))
	defer server.Close()

	for template, want := range map[string]string{
		`<esi:include src="echo?q=a b"/>`:                "200 GET s=page a b [s=page own=1]",
		`<esi:include src="/nested"/>`:                   "200 old [s=page]",
		`<esi:include src="/plain"/>`:                    "200 <esi:comment/>edge= [s=page]",
		`<esi:include src="/panics" alt="/nested"/>`:     "200 old [s=page]",
		`<esi:include src="/missing"/>`:                  "502",
		`<esi:include src="/short"/>`:                    "502",
		`<esi:include src="/page"/>`:                     "502",
		`<esi:include src="` + other.URL + `/foreign"/>`: "502",
		`secret<esi:choose>`:                             "502",
	} {
		r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+"/page", nil)
		edgetest.AddLines(r.Header, "X-Template: "+template, "Cookie: s=old", `If-None-Match: "t"`, "Range: bytes=0-1")
		resp, err := server.Client().Do(r)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		resp.Body.Close()
		got := fmt.Sprint(resp.StatusCode, " ", string(body), " ", resp.Header["Set-Cookie"])
		if !strings.HasPrefix(got, want) || strings.Contains(got, "secret") ||
			resp.Header.Get("ETag")+resp.Header.Get("Surrogate-Control") != "" || !strings.Contains(resp.Header.Get("Cache-Control"), "no-store") {
			t.Errorf("%s gave %q with %v; want %q", template, got, resp.Header, want)
		}
	}
	if other.Count("/foreign") > 0 {
		t.Error("another host was asked")
	}
}

func TestOtherResponsesAreNotHeldBack(t *testing.T) {
	gate := edgetest.NewGate(t)
	server := httptest.NewServer(esihttp.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		edgetest.ReplyStatus(w, http.StatusAccepted, "first")
		w.(http.Flusher).Flush()
		gate.Pass(r)
	})))
	defer server.Close()
	defer gate.Open()
	resp, err := server.Client().Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	first := make([]byte, 5)
	if _, err := io.ReadFull(resp.Body, first); err != nil || string(first) != "first" || resp.StatusCode != http.StatusAccepted {
		t.Errorf("status %d, %q, %v", resp.StatusCode, first, err)
	}
}
