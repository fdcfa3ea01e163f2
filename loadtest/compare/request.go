//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

// cookies are 300 bytes of what analytics, a consent banner and a shop leave in a browser.
const cookies = "_ga=GA1.1.1846302957.1767225600; _ga_7QK2M9XW4B=GS2.1.s1767225600o14g1t1767226142j58l0h0; " +
	"_fbp=fb.1.1767225600412.730194826551209; consent=necessary%3A1%2Cstatistics%3A1%2Cmarketing%3A0; " +
	"basket=5f0c8a1e-93b4-4d27-a6e1-c2d87b40f935; csrf=Zk3vQ8nT1xWb7LpR0cYh5JdG9sMa2EuNf6HoV; currency=EUR; lang=en-GB"

// What the requests of a compressed workload say in Accept-Encoding.
const (
	gzipOnly  = "gzip"
	anyCoding = "gzip, deflate, br, zstd"
)

// headers returns the ten that a browser sends beside Host when it follows a link.
func (w workload) headers(user string) []string {
	cookie := cookies
	if w.perUser {
		cookie += "; " + site.UserCookie + "=" + user
	}
	return []string{
		"User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
		"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8",
		"Accept-Language: en-GB,en;q=0.9",
		"Accept-Encoding: " + w.acceptEncoding(),
		"Referer: https://shop.example/category/kitchen",
		"Sec-Fetch-Dest: document",
		"Sec-Fetch-Mode: navigate",
		"Sec-Fetch-Site: same-origin",
		"Upgrade-Insecure-Requests: 1",
		"Cookie: " + cookie,
	}
}

// get makes one request as the workload's generator would.
func (t *trial) get(ctx context.Context, path, user string, response *fasthttp.Response) error {
	if t.workload.http2 {
		return t.getHTTP2(ctx, path, user, response)
	}
	request := fasthttp.AcquireRequest()
	defer fasthttp.ReleaseRequest(request)
	request.SetRequestURI(t.url(path))
	for _, line := range t.workload.headers(user) {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	return t.client.Do(request, response)
}

// getHTTP2 fills in as much of the response as is checked.
func (t *trial) getHTTP2(ctx context.Context, path, user string, response *fasthttp.Response) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url(path), nil)
	if err != nil {
		return err
	}
	for _, line := range t.workload.headers(user) {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	answer, err := t.http2Client.Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.ProtoMajor != 2 {
		return fmt.Errorf("answered in %s", answer.Proto)
	}
	response.SetStatusCode(answer.StatusCode)
	response.Header.SetContentEncoding(answer.Header.Get("Content-Encoding"))
	_, err = io.Copy(response.BodyWriter(), answer.Body)
	return err
}
