package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// start runs Trade until the test ends, and returns the URL that it says it is at.
func start(t *testing.T, args string) (url string) {
	said, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		err := run(t.Context(), strings.Fields("-listen 127.0.0.1:0 -users 1 -symbols 2 -password-rounds 1 "+args), out)
		out.CloseWithError(err)
		ended <- err
	}()
	if _, err := fmt.Fscanf(bufio.NewReader(said), "Trade is at %s", &url); err != nil {
		t.Fatal(err)
	}
	said.Close()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return url
}

func TestServesWhereItSaysUntilItIsStopped(t *testing.T) {
	response, err := http.Get(start(t, "-mode webservices") + "/quotes?symbols=s:1")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if page, err := io.ReadAll(response.Body); err != nil || !strings.Contains(string(page), "Company 1") {
		t.Errorf("the quote did not come through the SOAP service: %v: %s", err, page)
	}
}

func TestWrongArgumentsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"-mode fast":                  `there is no mode "fast"`,
		"-mode servlet-esi":           "-edge-admin",
		"-policy loose":               `there is no policy "loose"`,
		"-cluster nats://127.0.0.1:1": "share one database",
		"-symbols 0":                  "at least one symbol",
		"extra":                       `unexpected argument "extra"`,
	} {
		err := run(t.Context(), strings.Fields("-listen 127.0.0.1:0 "+args), io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
