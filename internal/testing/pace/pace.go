// Package pace is how tests spend time: how they wait, how many run at once, and how long
// a repeated run goes on. It imports only the standard library, so any test can use it.
package pace

import (
	"flag"
	"net/http"
	"testing"
	"time"
)

// Patience is how long a test waits for what should take no time.
const Patience = time.Minute

// Eventually waits for something that happens in the background.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	began := time.Now()
	for !happened() {
		waited := time.Since(began)
		if waited > Patience {
			t.Fatalf("gave up waiting for %s", what)
		}
		// Asking less often during a long wait leaves the processor to other tests.
		time.Sleep(min(max(waited/50, time.Millisecond), 10*time.Millisecond))
	}
}

var long = flag.Bool("long", false, "run the long form of the tests that have two")

// ShortOrLong returns the size of a run: the second with -long, and otherwise the first.
func ShortOrLong[T any](inShort, inLong T) T {
	if *long {
		return inLong
	}
	return inShort
}

// Overlap lets eight parallel tests run at once, unless -parallel says otherwise. It is for the
// TestMain of a package whose tests wait for leases and timeouts: by default go test runs only
// one test for each core, even while those are asleep.
func Overlap() {
	err := flag.Set("test.parallel", "8")
	if err != nil {
		panic(err)
	}
	// Closing any httptest.Server closes the idle connections of the default transport, which can
	// fail another test's request. The wrapper hides the method that it calls.
	http.DefaultTransport = struct{ http.RoundTripper }{http.DefaultTransport}
}
