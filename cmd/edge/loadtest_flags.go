package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/textfile"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/loadtest"
)

const maxLoadtestUsers = 1_000_000

type loadtestFlags struct {
	opts                loadtest.Options // the part that flags set directly
	base, host, caFile  string
	headers             []string
	users               int
	usersFile           string
	purgeIDs, purgeURLs []string
	purgeRate           float64
	admin, tokenFile    string
	html                string
	insecure, soft      bool
	json                bool
}

func (f *loadtestFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVarP(&f.opts.Connections, "connections", "c", 32, "the `number` of in-flight requests, and of connections to each site; at most 10,000 in all")
	flags.DurationVarP(&f.opts.Duration, "duration", "d", 0, "how long to send, up to 24h; in-flight requests then finish (default 10s, or 1h with --requests)")
	flags.Int64VarP(&f.opts.Requests, "requests", "n", 0, "stop after this `number` of requests")
	flags.Float64VarP(&f.opts.Rate, "rate", "r", 0, "send this `number` of requests a second in all, timing each from when it was due (default unlimited)")
	flags.DurationVar(&f.opts.Timeout, "timeout", 10*time.Second, "limit on one request, from connecting to its last byte, and on one purge")
	flags.StringVar(&f.base, "base", "", "put this `URL` before the bare paths in a FILE")
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "send a header, as '`Name: value`'; repeatable")
	flags.StringVar(&f.host, "host", "", "the `name` for Host and TLS (default: the URL's)")
	flags.BoolVar(&f.opts.Gzip, "gzip", false, "send Accept-Encoding: gzip")
	flags.StringVar(&f.caFile, "ca-file", "", "trust this PEM `file` instead of the system's certificates")
	flags.BoolVarP(&f.insecure, "insecure", "k", false, "accept any certificate")
	flags.IntVar(&f.users, "users", 0, "simulate this `number` of users (user1, user2...); each requests every URL")
	flags.StringVar(&f.usersFile, "users-file", "", "read users, such as session IDs, from the lines of this `file`")
	flags.StringVar(&f.opts.Users.Cookie, "user-cookie", "", "send the user in the cookie of this `name`")
	flags.StringVar(&f.opts.Users.Header, "user-header", "", "send the user in the header of this `name`")
	flags.StringArrayVar(&f.purgeIDs, "purge-id", nil, "purge this dependency `ID` during the run; repeatable")
	flags.StringArrayVar(&f.purgeURLs, "purge-url", nil, "purge this `URL` or path during the run; repeatable")
	flags.Float64Var(&f.purgeRate, "purge-rate", 1, "the `number` of purges a second, taking the IDs and URLs in turn")
	flags.BoolVar(&f.soft, "purge-soft", false, "mark responses as stale instead of removing them")
	flags.StringVar(&f.admin, "admin", "", "edge's admin `address` or URL (default "+string(config.Default().Admin)+", or EDGE_ADMIN)")
	flags.StringVar(&f.tokenFile, "admin-token-file", "", "the admin token's `file`, instead of EDGE_ADMIN_TOKEN")
	flags.BoolVar(&f.json, "json", false, "print JSON, with a timeline and the percentile curve")
	flags.StringVar(&f.html, "html", "", "also write a self-contained report with plots to this `file`")
}

func (f *loadtestFlags) options(args []string, given func(flag string) bool) (opts loadtest.Options, err error) {
	if err := f.check(args, given); err != nil {
		return opts, usageError{err}
	}
	opts = f.opts
	if opts.Header, err = f.header(); err != nil {
		return opts, usageError{err}
	}
	if opts.URLs, err = f.urls(args); err != nil {
		return opts, err
	}
	if opts.Users.Values, err = f.userValues(); err != nil {
		return opts, err
	}
	if opts.TLS, err = f.tlsConfig(); err != nil {
		return opts, err
	}
	opts.Purges, err = f.purges()
	return opts, err
}

func (f *loadtestFlags) check(args []string, given func(flag string) bool) error {
	// Refuse zeros: a user may mean "unlimited", but the library would use its default.
	for _, number := range []struct {
		flag     string
		positive bool
	}{
		{"connections", f.opts.Connections > 0}, {"duration", f.opts.Duration > 0}, {"requests", f.opts.Requests > 0},
		{"rate", f.opts.Rate > 0}, {"timeout", f.opts.Timeout > 0}, {"users", f.users > 0}, {"purge-rate", f.purgeRate > 0},
	} {
		if given(number.flag) && !number.positive {
			return fmt.Errorf("--%s must be more than 0", number.flag)
		}
	}
	for _, flag := range []string{"purge-rate", "purge-soft", "admin", "admin-token-file"} {
		if given(flag) && len(f.purgeIDs)+len(f.purgeURLs) == 0 {
			return fmt.Errorf("--%s needs --purge-id or --purge-url", flag)
		}
	}
	users, carried := f.users > 0 || f.usersFile != "", f.opts.Users.Cookie+f.opts.Users.Header != ""
	switch {
	case len(args) == 0:
		return errors.New("give a URL, or a file of URLs")
	case f.users > maxLoadtestUsers:
		return fmt.Errorf("--users must be at most %d", maxLoadtestUsers)
	case f.users > 0 && f.usersFile != "":
		return errors.New("give --users or --users-file, not both")
	case users && !carried:
		return errors.New("say what tells users apart with --user-cookie or --user-header")
	case carried && !users:
		return errors.New("--user-cookie and --user-header need --users or --users-file")
	case f.insecure && f.caFile != "":
		return errors.New("give --ca-file or --insecure, not both")
	case f.base != "" && !strings.Contains(f.base, "://"):
		return errors.New("--base must start with http:// or https://")
	}
	return nil
}

func (f *loadtestFlags) header() (http.Header, error) {
	header := http.Header{}
	for _, line := range f.headers {
		name, value, ok := strings.Cut(line, ":")
		if !ok {
			return nil, errors.New("--header must be written as 'Name: value'")
		}
		header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	if f.host != "" {
		header.Set("Host", f.host)
	}
	return header, nil
}

func (f *loadtestFlags) urls(args []string) ([]string, error) {
	var urls []string
	for _, arg := range args {
		if strings.Contains(arg, "://") {
			urls = append(urls, arg)
			continue
		}
		listed, err := loadtest.ReadURLs(arg, f.base)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, usageError{fmt.Errorf("%q is neither a file nor a URL that starts with http:// or https://", arg)}
		}
		if err != nil {
			return nil, err
		}
		urls = append(urls, listed...)
	}
	return urls, nil
}

func (f *loadtestFlags) userValues() ([]string, error) {
	var values []string
	if f.usersFile == "" {
		for i := range f.users {
			values = append(values, "user"+strconv.Itoa(i+1))
		}
		return values, nil
	}
	text, err := textfile.Read(f.usersFile)
	if err != nil {
		return nil, fmt.Errorf("--users-file: %w", err)
	}
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		if line != "" && line[0] != '#' {
			values = append(values, line)
		}
	}
	if len(values) == 0 {
		return nil, fmt.Errorf("%s holds no user", f.usersFile)
	}
	return values, nil
}

func (f *loadtestFlags) tlsConfig() (*tls.Config, error) {
	if f.caFile == "" {
		return &tls.Config{InsecureSkipVerify: f.insecure}, nil
	}
	pem, err := textfile.Read(f.caFile)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("--ca-file: %s holds no PEM certificate", f.caFile)
	}
	return &tls.Config{RootCAs: roots}, nil
}

func (f *loadtestFlags) purges() (loadtest.Purges, error) {
	var messages []invalidator.Message
	for _, id := range f.purgeIDs {
		messages = append(messages, invalidator.Message{IDs: []string{id}, Soft: f.soft})
	}
	for _, url := range f.purgeURLs {
		messages = append(messages, invalidator.Message{URLs: []string{url}, Soft: f.soft})
	}
	if len(messages) == 0 {
		return loadtest.Purges{}, nil
	}
	client, err := newAdminClientWith(f.admin, f.tokenFile, invalidator.ClientOptions{Timeout: f.opts.Timeout, Attempts: 1})
	return loadtest.Purges{Rate: f.purgeRate, Messages: messages, Invalidator: client}, err
}
