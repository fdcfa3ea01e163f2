//go:build linux

package main

import (
	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

// limitCommand, as the first argument, makes this program the limit.
const limitCommand = "serve-limit"

// serveLimit answers every request with the workload's finished body, as fast as fasthttp can.
func serveLimit(experiment, address string) error {
	chosen, err := selectExperiments(experiment, sizes{})
	if err != nil {
		return err
	}
	w, texts := chosen[0].workloads[0], site.New()
	bodies := make([][]byte, w.variants())
	for n := range bodies {
		bodies[n] = texts.Body(w.pathOf(n), n)
		if w.accepts != "" {
			bodies[n] = fasthttp.AppendGzipBytes(nil, bodies[n])
		}
	}
	server := &fasthttp.Server{
		Handler: func(ctx *fasthttp.RequestCtx) {
			var user int
			if w.perUser {
				user, _ = fasthttp.ParseUint(ctx.Request.Header.Cookie(site.UserCookie))
			}
			if user < 0 || user >= len(bodies) {
				ctx.NotFound()
				return
			}
			ctx.SetContentType(site.ContentType)
			if w.accepts != "" {
				ctx.Response.Header.SetContentEncoding("gzip")
			}
			ctx.Response.SetBodyRaw(bodies[user])
		},
		// Head and body leave in one write.
		WriteBufferSize:               len(bodies[0]) + 4096,
		NoDefaultServerHeader:         true,
		NoDefaultDate:                 true,
		DisableHeaderNamesNormalizing: true,
	}
	return server.ListenAndServe(address)
}
