//go:build linux

package main

import (
	"embed"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

//go:embed configs
var configs embed.FS

// kind is a server's name in -servers, and a peer's folder in configs.
type kind string

const (
	edge          kind = "edge"
	limit         kind = "limit"
	varnish       kind = "varnish"
	nginx         kind = "nginx"
	trafficServer kind = "trafficserver"
)

const (
	limitName   = "limit"
	varnishName = "Varnish"
	nginxName   = "nginx"
)

// defaultCacheBytes is edge's default, which the peers get too.
const defaultCacheBytes = 256 << 20

// server is a column of the tables.
type server struct {
	kind    kind
	name    string
	dialect site.Dialect
	// program is empty until the checkout is built, and for the limit until this program is found.
	program     string
	versionFlag string
}

func edgeBuild(label, path string) server {
	return server{kind: edge, name: label, program: path, versionFlag: "version"}
}

func peers() []server {
	return []server{
		{kind: limit, name: limitName},
		{kind: varnish, name: varnishName, program: daemon.VarnishProgram, versionFlag: "-V"},
		{kind: nginx, name: nginxName, dialect: site.SSI, program: "/usr/sbin/nginx", versionFlag: "-v"},
		{kind: trafficServer, name: "Traffic Server", dialect: site.XESI, program: daemon.TrafficServerProgram, versionFlag: "-V"},
	}
}

func (s server) installed() bool {
	_, err := os.Stat(s.program)
	return err == nil
}

// cannot returns why the server cannot take the workload, if so.
func (s server) cannot(w workload) string {
	switch {
	case w.http2 && (s.kind == limit || s.kind == varnish):
		return "it has no HTTP/2 over TLS"
	case w.http2 && s.kind == trafficServer:
		return "it is not set up for TLS here"
	case w.ruled && s.kind != edge && s.kind != varnish:
		return "the rules are written for edge and Varnish"
	case s.kind == limit && w.fetches != noFetches:
		return "it has no origin"
	case s.kind == limit && w.big:
		return "it has no cache"
	case s.kind == nginx && w.fetches == fetchPerPurge:
		return "purging needs the commercial edition or a third-party module"
	case (s.kind == nginx || s.kind == trafficServer) && w.tagged:
		return "it cannot purge by tag"
	case s.kind == varnish && w.tagged && !xkeyInstalled():
		return "xkey is missing: install varnish-modules"
	}
	return ""
}

func xkeyInstalled() bool {
	found, _ := filepath.Glob("/usr/lib/*/varnish/vmods/libvmod_xkey.so")
	return found != nil
}

// command configures the server in its folder.
func (t *trial) command(experiment string, cores int, cacheBytes int64) (daemon.Command, error) {
	if !t.workload.big {
		cacheBytes = defaultCacheBytes
	}
	switch t.server.kind {
	case edge:
		return t.edgeCommand(cacheBytes), daemon.Configure(t.folder, configs, "configs/edge", strings.NewReplacer())
	case limit:
		return daemon.Command{Args: []string{t.server.program, limitCommand, experiment, t.address.String()}}, nil
	}
	var protocols string
	if t.workload.http2 {
		protocols = "ssl http2"
	}
	err := daemon.Configure(t.folder, configs, "configs/"+string(t.server.kind), strings.NewReplacer(
		"$FOLDER", t.folder,
		"$PROXY_PORT", strconv.Itoa(t.address.Port),
		"$ORIGIN_PORT", strconv.Itoa(t.origin.Address().Port),
		"$PROTOCOLS", protocols,
		"$CORES", strconv.Itoa(cores),
		"$CACHE_BYTES", strconv.FormatInt(cacheBytes, 10),
	))
	switch {
	case err != nil:
		return daemon.Command{}, err
	case t.server.kind == varnish && t.workload.tagged:
		return daemon.Varnish(t.folder, "xkey.vcl", t.address.String())
	case t.server.kind == varnish && t.workload.ruled:
		return daemon.Varnish(t.folder, "rules.vcl", t.address.String())
	case t.server.kind == varnish:
		return daemon.Varnish(t.folder, "default.vcl", t.address.String())
	case t.server.kind == trafficServer:
		return daemon.TrafficServer(t.folder)
	}
	return daemon.Command{Args: []string{t.server.program, "-p", t.folder, "-c", "nginx.conf"}}, nil
}

func (t *trial) edgeCommand(cacheBytes int64) daemon.Command {
	args := []string{t.server.program, "serve", "--origin", "http://" + t.origin.Address().String(),
		"--listen", t.address.String(), "--admin", t.admin.String()}
	if t.workload.big {
		args = append(args, "--cache-size", strconv.FormatInt(cacheBytes>>20, 10)+"MiB")
	}
	if t.workload.http2 {
		args = append(args, "--tls-cert", certificateFile, "--tls-key", keyFile)
	}
	if t.workload.ruled {
		args = append(args, "--config", "rules.yaml")
	}
	// Its variables would change the defaults unseen.
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "EDGE_") })
	return daemon.Command{Args: args, Env: env}
}
