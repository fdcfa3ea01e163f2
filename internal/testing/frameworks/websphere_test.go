package frameworks_test

import (
	"cmp"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func websphere(w http.ResponseWriter, r *http.Request) {
	user := cmp.Or(r.Header.Get("$WSRU"), cookie(r, "JSESSIONID"), "guest")
	switch r.URL.Path {
	case "/t/quote.jsp":
		edgetest.Reply(w, r.FormValue("symbol")+r.FormValue("style"), `Surrogate-Control: max-age=60, depid="/t/quote.jsp", depid="Quotes",cacheid="(symbol style)"`)
	case "/t/account.jsp":
		edgetest.Reply(w, user, `Surrogate-Control: max-age=60, depid="/t/account.jsp",cacheid="(,JSESSIONID)"`)
	default:
		edgetest.Reply(w, `<esi:include src="/t/quote.jsp?style=!" /> <esi:include src="/t/account.jsp" />`,
			`Surrogate-Control: max-age=180,content="ESI/1.0+", depid="/t/home.jsp",cacheid="()"`)
	}
}

func TestWebSphere(t *testing.T) {
	e := edgetest.Start(t, websphere, "preset: websphere")
	e.Get("/t/home.jsp?symbol=IBM").Is("IBM! guest")
	e.Get("/t/home.jsp?symbol=SAP").Is("SAP! guest").Cached("hit")
	expectOwnPages(t, e, "/t/home.jsp?symbol=IBM", map[string]string{
		"Cookie: JSESSIONID=ann": "IBM! ann", "Cookie: JSESSIONID=bob": "IBM! bob", "$WSRU: admin": "IBM! guest",
	})
	e.Get("/t/home.jsp?symbol=IBM", "Cookie: JSESSIONID=ann").Cached("fetched=0").Has("Cache-Control: private, no-cache")
	e.PurgeIDs("Quotes")
	e.Get("/t/home.jsp?symbol=IBM", "Cookie: JSESSIONID=ann").Cached("fetched=1")
	expectPassed(t, e, "/t/home.jsp;jsessionid=ann", "/t/j_security_check")
}
