//go:build postgres

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/loadtest/internal/postgres"
)

func TestATradeThroughOneProcessShowsInAnother(t *testing.T) {
	server, err := postgres.Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Stop)
	database, err := server.NewDatabase(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	args := "-db " + database + " -cluster " + brokertest.Start(t, "").URL()
	processes := []string{start(t, args), start(t, args)}
	jar, _ := cookiejar.New(nil) // a cookie is for a host, at any port
	browser := &http.Client{Jar: jar}
	expect := func(response *http.Response, err error) func(string) {
		return func(want string) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if page, _ := io.ReadAll(response.Body); !strings.Contains(string(page), want) {
				t.Fatalf("%s lacks %q:\n%s", response.Request.URL, want, page)
			}
		}
	}
	expect(browser.PostForm(processes[0]+"/login", url.Values{"user": {"uid:0"}, "password": {ledger.SeedPassword}}))(`id="user">uid:0<`)
	for n := range 6 {
		for _, process := range processes {
			expect(browser.Get(process + "/home"))(fmt.Sprintf(`id="volume">%d<`, 10*n))
			expect(browser.Get(process + "/portfolio"))(fmt.Sprintf(`id="holdings">%d<`, 5+n))
		}
		expect(browser.PostForm(processes[n%2]+"/buy", url.Values{"symbol": {"s:1"}, "quantity": {"10"}}))("Order completed")
	}
}
