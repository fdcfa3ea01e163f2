package esi_test

import (
	"bufio"
	"context"
	"errors"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/esi-edge/edge/esi"
)

// echo fails for /down, serves the query of /template as a template, and answers any
// other include with its own URL in brackets.
func echo(_ context.Context, u *url.URL) (esi.Fragment, error) {
	switch {
	case u.Host != "shop.example":
		return esi.Fragment{Body: []byte("ANOTHER HOST")}, nil
	case u.Path == "/down":
		return esi.Fragment{}, errors.New("down")
	case u.Path == "/template":
		source, _ := url.PathUnescape(u.RawQuery)
		template, err := esi.Parse([]byte(source), "")
		return esi.Fragment{Template: template}, err
	}
	return esi.Fragment{Body: []byte("[" + u.RequestURI() + "]")}, nil
}

// nested returns an include whose fragment is this template.
func nested(source string) string {
	return `<esi:include src="/template?` + strings.ReplaceAll(url.QueryEscape(source), "+", "%20") + `"/>`
}

func requestFor(target string, header http.Header) esi.Request {
	path, query, _ := strings.Cut(target, "?")
	return esi.Request{URL: &url.URL{Scheme: "http", Host: "shop.example", Path: path, RawQuery: query}, Header: header, RemoteAddr: "192.0.2.1"}
}

func renderFor(r esi.Request, contentType, source string) (string, error) {
	template, err := esi.Parse([]byte(source), contentType)
	if err != nil {
		return "", err
	}
	var page strings.Builder
	err = template.Execute(context.Background(), &page, r, echo)
	return page.String(), err
}

func render(source string) (string, error) {
	return renderFor(requestFor("/dir/page?n=5&empty=&dup=1&dup=2&a+b=c", http.Header{
		"Cookie": {"id=007", "big=12345678901234567891"}, "X-Two": {"a", "b"}, "Accept-Language": {"en-GB, fr;q=0, de;q=0.5"},
		"User-Agent": {"Mozilla/4.0 (compatible; MSIE 5.5; Windows NT)"},
	}), "", source)
}

func TestEveryExampleInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../docs/reference/esi.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```(\\w+)\n(.*?)\n```").FindAllStringSubmatch(strings.ReplaceAll(string(manual), "\r", ""), -1)
	if len(blocks) < 21 || len(blocks)%2 == 0 {
		t.Fatalf("%d blocks are not a request and many pairs", len(blocks))
	}
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(blocks[0][2] + "\n\n")))
	if err != nil {
		t.Fatal(err)
	}
	for i := 1; i < len(blocks); i += 2 {
		contentType := map[string]string{"json": "application/json"}[blocks[i][1]]
		got, err := renderFor(requestFor(r.RequestURI, r.Header), contentType, blocks[i][2])
		kind := "output"
		if err != nil {
			kind, got = "error", err.Error()
		}
		if want := blocks[i+1]; kind != want[1] || got != want[2] {
			t.Errorf("%s\ngives the %s\n%s\nbut the manual has the %s\n%s", blocks[i][2], kind, got, want[1], want[2])
		}
	}
}
