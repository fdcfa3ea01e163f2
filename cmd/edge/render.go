package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
)

type renderOptions struct {
	cookies, headers, query    []string
	dir, origin, path, content string
}

func newRenderCommand() *cobra.Command {
	var o renderOptions
	cmd := &cobra.Command{
		Use:   "render FILE",
		Short: "Assemble an ESI template without running the proxy",
		Long: `Assemble an ESI template without running the proxy, and print the page. FILE may be -
for standard input. Every file included from a folder is a template too, and queries are
ignored there. Failed includes are always reported on standard error.`,
		Example: `  edge render page.html --cookie group=gold --query page=2
  edge render site/shop/list.html --dir site --header 'Accept-Language: da'
  edge render page.html --origin http://127.0.0.1:3000 --path /shop/list`,
		Args: between(1, 1, "give one template, such as page.html"),
		RunE: func(cmd *cobra.Command, args []string) error { return o.render(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&o.cookies, "cookie", nil, "send a cookie, as `name=value`; repeatable")
	flags.StringArrayVar(&o.headers, "header", nil, "send a header, as '`Name: value`'; repeatable")
	flags.StringArrayVar(&o.query, "query", nil, "add to the page's `query`; repeatable")
	flags.StringVar(&o.path, "path", "", "the page's URL `path` (default: the file's, within --dir)")
	flags.StringVar(&o.content, "type", "", "the page's content `type` (default: by the file's extension)")
	flags.StringVar(&o.dir, "dir", "", "read includes from this `folder` (default: the template's)")
	flags.StringVar(&o.origin, "origin", "", "fetch includes from this `URL` instead")
	return cmd
}

func (o *renderOptions) render(cmd *cobra.Command, file string) error {
	if o.dir != "" && o.origin != "" {
		return usageError{errors.New("includes come from --dir or from --origin, not both")}
	}
	request, err := o.request(file)
	if err != nil {
		return usageError{err}
	}
	fragments, err := o.fragments(file, &request, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	defer fragments.Close()

	var source []byte
	if file == "-" {
		source, err = readTemplateFrom(file, cmd.InOrStdin())
	} else {
		source, err = readTemplate(file)
	}
	if err != nil {
		return err
	}
	template, err := parseTemplate(file, source, cmp.Or(o.content, typeOfFile(file, source)), cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	request.Swallowed = func(err error) { fmt.Fprintln(cmd.ErrOrStderr(), "edge: warning:", err) }
	return template.Execute(cmd.Context(), cmd.OutOrStdout(), request, func(ctx context.Context, u *url.URL) (esi.Fragment, error) {
		if !httpmsg.SameHost(u.Host, request.URL.Host) {
			return esi.Fragment{}, fmt.Errorf("the page's host is %s; give another with --header 'Host: ...'", request.URL.Host)
		}
		ctx, cancel := context.WithTimeout(ctx, time.Duration(config.Default().IncludeTimeout))
		defer cancel()
		return fragments.fetch(ctx, u)
	})
}

type fragmentSource interface {
	fetch(context.Context, *url.URL) (esi.Fragment, error)
	io.Closer
}

func (o *renderOptions) fragments(file string, request *esi.Request, warnings io.Writer) (fragmentSource, error) {
	if o.origin != "" {
		return newOriginSource(o.origin, request, warnings)
	}
	return newFolderSource(cmp.Or(o.dir, filepath.Dir(file)), warnings)
}

func (o *renderOptions) request(file string) (esi.Request, error) {
	header := http.Header{}
	for _, line := range o.headers {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return esi.Request{}, fmt.Errorf("--header %q is not 'Name: value'", line)
		}
		header.Add(name, strings.TrimSpace(value))
	}
	for _, cookie := range o.cookies {
		if !strings.Contains(cookie, "=") || !httpguts.ValidHeaderFieldValue(cookie) {
			return esi.Request{}, fmt.Errorf("--cookie %q is not name=value", cookie)
		}
		header.Add("Cookie", cookie)
	}
	if cookies := header["Cookie"]; cookies != nil {
		header.Set("Cookie", strings.Join(cookies, "; "))
	}

	page, err := url.ParseRequestURI(cmp.Or(o.path, o.pathOf(file)))
	if err != nil || page.Host != "" {
		return esi.Request{}, fmt.Errorf("--path %q is not a path such as /shop/list", o.path)
	}
	page.Scheme, page.Host = "http", cmp.Or(header.Get("Host"), "localhost")
	for _, query := range o.query {
		// A browser would send spaces and the like escaped.
		sendable, _ := httpmsg.Resolve(new(httpmsg.Arena), "/", "/?"+strings.ReplaceAll(strings.TrimPrefix(query, "?"), "#", "%23"))
		page.RawQuery = strings.TrimPrefix(page.RawQuery+"&"+sendable.Target[len("/?"):], "&")
	}
	return esi.Request{URL: page, Header: header, RemoteAddr: "127.0.0.1"}, nil
}

// pathOf returns a file's URL path within the folder.
func (o *renderOptions) pathOf(file string) string {
	path := filepath.Base(file)
	dir, _ := filepath.Abs(o.dir)
	whole, _ := filepath.Abs(file)
	if relative, err := filepath.Rel(dir, whole); o.dir != "" && err == nil && filepath.IsLocal(relative) {
		path = filepath.ToSlash(relative)
	}
	if file == "-" {
		path = ""
	}
	return (&url.URL{Path: "/" + path}).EscapedPath()
}
