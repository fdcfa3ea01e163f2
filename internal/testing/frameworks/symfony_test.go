package frameworks_test

import (
	"cmp"
	"net/http"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// symfony has FOSHttpCacheBundle and API Platform.
func symfony(w http.ResponseWriter, r *http.Request) {
	const shared, hashType = "Cache-Control: public, s-maxage=600", "application/vnd.fos.user-context-hash"
	session := cookie(r, "PHPSESSID")
	role := cmp.Or(map[string]string{"ann": "editor", "bob": "editor"}[session], "anonymous")
	switch r.URL.Path {
	case "/_fos_user_context_hash":
		if r.Header.Get("Accept") == hashType {
			edgetest.Reply(w, "", "X-User-Context-Hash: "+role, "Content-Type: "+hashType, "Cache-Control: max-age=900, public", "Vary: Cookie, Authorization")
		}
	case "/_fragment":
		edgetest.Reply(w, r.URL.RawQuery, shared)
	case "/signed":
		edgetest.Reply(w, `<esi:include src="/_fragment?_hash=a%3D&utm_source=b&_path=c%253D" />`, shared, edgetest.ESI)
	case "/profile":
		edgetest.Reply(w, session, "Cache-Control: max-age=0, must-revalidate, private", "X-Reverse-Proxy-TTL: 600", "Vary: X-User-Context-Hash")
	case "/api/orders":
		edgetest.Reply(w, r.Header.Get("Authorization"), shared, "Content-Type: application/ld+json", "Vary: Accept", "Cache-Tags: /api/orders/1,/api/orders")
	default:
		edgetest.Reply(w, role, "Cache-Control: max-age=0, public", "X-Reverse-Proxy-TTL: 600", "Vary: X-User-Context-Hash", "X-Cache-Tags: post-1")
	}
}

func TestSymfony(t *testing.T) {
	e := edgetest.Start(t, symfony, "preset: symfony")
	e.Get("/post", "Cookie: PHPSESSID=ann").Is("editor")
	expectShared(t, e, "/post", "anonymous")
	e.Get("/post", "Cookie: PHPSESSID=ann").Is("editor")
	e.Advance(5 * time.Minute)
	e.Get("/post", "Cookie: PHPSESSID=bob").Is("editor").Cached("hit").Has("Cache-Control: private, max-age=0", "X-Reverse-Proxy-TTL:")
	if lookups := e.Origin.Count("/_fos_user_context_hash"); lookups != 3 {
		t.Errorf("%d lookups for two users and the anonymous", lookups)
	}
	e.Get("/post", "X-User-Context-Hash: editor").HasStatus(http.StatusBadRequest)
	expectOwnPages(t, e, "/profile", map[string]string{"Cookie: PHPSESSID=ann": "ann", "Cookie: PHPSESSID=bob": "bob", "Accept: */*": ""})
	expectOwnPages(t, e, "/api/orders", map[string]string{"Authorization: Bearer ann": "Bearer ann", "Authorization: Bearer bob": "Bearer bob", "X-A: 1": ""})
	expectPassed(t, e, "/_profiler/a1", "/_wdt/a1")
}

func TestSignedFragmentsKeepTheirQuery(t *testing.T) {
	e := edgetest.Start(t, symfony, "preset: symfony", "defaults: {keep_query: page}")
	e.Get("/signed").Is("_hash=a%3D&utm_source=b&_path=c%253D")
}
