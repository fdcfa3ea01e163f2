package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// folderSource serves includes from files. No include can leave the folder.
type folderSource struct {
	*os.Root
	warnings io.Writer
}

func newFolderSource(dir string, warnings io.Writer) (fragmentSource, error) {
	root, err := os.OpenRoot(dir)
	return folderSource{root, warnings}, err
}

func (s folderSource) fetch(_ context.Context, u *url.URL) (esi.Fragment, error) {
	path := cmp.Or(strings.TrimLeft(u.Path, "/"), ".")
	if info, err := s.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, "index.html")
	}
	name := filepath.Join(s.Name(), path)
	file, err := s.Open(path)
	if err != nil {
		return esi.Fragment{}, fmt.Errorf("in the folder %s: %w", s.Name(), err)
	}
	defer file.Close()
	source, err := readTemplateFrom(name, file)
	if err != nil {
		return esi.Fragment{}, err
	}
	template, err := parseTemplate(name, source, typeOfFile(name, source), s.warnings)
	return esi.Fragment{Template: template}, err
}

// originSource asks a server for includes, as the proxy would.
type originSource struct {
	pool     *upstream.Pool
	header   httpmsg.Header
	codec    coding.Codec
	warnings io.Writer
}

// newOriginSource gives the request the origin's host, unless it has been given one.
func newOriginSource(origin string, request *esi.Request, warnings io.Writer) (fragmentSource, error) {
	address, err := config.ParseOrigin(origin)
	if err != nil {
		return nil, usageError{fmt.Errorf("--origin: %w", err)}
	}
	header := httpmsg.FromHTTP(request.Header)
	request.URL.Scheme, request.URL.Host = address.Scheme, cmp.Or(header.Get("Host"), address.Host)
	if address.Scheme == "h2c" {
		request.URL.Scheme = "http"
	}
	header = header.With("Host", request.URL.Host).With(surrogate.CapabilityHeader, surrogate.Capabilities{surrogate.EdgeCapability()}.String())
	spec, err := build.ReadPool(&config.Origin{URL: []config.OriginURL{config.OriginURL(origin)}}, config.Default().Limits.ResponseHead)
	if err != nil {
		return nil, err
	}
	pool, err := spec.Open(slog.New(slog.DiscardHandler))
	return &originSource{pool: pool, header: header, warnings: warnings}, err
}

func (s *originSource) Close() error {
	s.pool.Close()
	return nil
}

func (s *originSource) fetch(ctx context.Context, u *url.URL) (esi.Fragment, error) {
	defaults, target := config.Default(), u.RequestURI()
	resp, err := s.pool.Do(ctx, &upstream.Request{Method: http.MethodGet, Target: target, Header: s.header, Timeout: time.Duration(defaults.OriginTimeout)})
	if err != nil {
		return esi.Fragment{}, err
	}
	defer resp.Body.Close()
	if resp.Status/100 != 2 || resp.Status == http.StatusPartialContent {
		return esi.Fragment{}, fmt.Errorf("the origin answered %d", resp.Status)
	}
	body, err := readAtMost(target, s.codec.Decode(coding.Of(resp.Header), resp.Body), defaults.Limits.Page)
	control, _ := surrogate.ParseControl(slices.Collect(resp.Header.Values(surrogate.ControlHeader)), surrogate.Device)
	if err != nil || !control.ESI() {
		return esi.Fragment{Body: body}, err
	}
	template, err := parseTemplate(target, body, resp.Header.Get("Content-Type"), s.warnings)
	return esi.Fragment{Template: template}, err
}
