package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/esi-edge/edge/internal/explain"
)

func newExplainCommand() *cobra.Command {
	var cookies, headers []string
	var asJSON bool
	var admin adminFlags
	cmd := &cobra.Command{
		Use:   "explain URL",
		Short: "Show why each part of a page is cached or not",
		Long: `Show why each part of a page is cached or not, and what would change that. A running edge
makes a real GET, so a miss fills the cache. Give the URL as visitors do: its scheme and
host are part of the cache key.

The exit code is 0 whenever there is a report, even of a 502. NO_COLOR turns colour off.`,
		Example: `  edge explain https://shop.example/products/42
  edge explain /cart --cookie session=abc123 --header 'Accept-Language: fr'
  edge explain /news --json`,
		Args: between(1, 1, "give one URL, such as https://shop.example/news or /news"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := askForReport(cmd.Context(), &admin, url.Values{"url": args, "cookie": cookies, "header": headers})
			if err != nil {
				return err
			}
			if asJSON {
				return writeReportJSON(cmd.OutOrStdout(), report)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), report.Text(terminalOf(os.Stdout)))
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVarP(&cookies, "cookie", "b", nil, "send a cookie, as `name=value`; repeatable")
	flags.StringArrayVarP(&headers, "header", "H", nil, "send a header, as '`Name: value`'; repeatable")
	flags.BoolVar(&asJSON, "json", false, "print the report as JSON")
	admin.register(cmd)
	return cmd
}

func terminalOf(file *os.File) explain.Terminal {
	width, _, err := term.GetSize(int(file.Fd()))
	if err != nil {
		return explain.Terminal{}
	}
	return explain.Terminal{Colour: os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb", Width: width}
}

const (
	// reportTimeout is longer than the proxy takes to give up on a page.
	reportTimeout  = 70 * time.Second
	maxReportBytes = 128 << 20
)

func askForReport(ctx context.Context, admin *adminFlags, query url.Values) (*explain.Report, error) {
	base, token, err := admin.resolve()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+"/v1/explain?"+query.Encode(), nil)
	if err != nil {
		return nil, usageError{errors.Unwrap(err)}
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	// The token and the cookies go to this address alone: through no proxy, and after no redirect.
	client := &http.Client{
		Timeout: reportTimeout, Transport: &http.Transport{},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	resp, err := client.Do(req)
	if err != nil {
		// Report only the inner error: the outer one quotes the URL, which holds the cookies.
		return nil, fmt.Errorf("no answer from %s, where --admin says that the proxy runs: %s", base, explain.Printable(errors.Unwrap(err).Error()))
	}
	defer resp.Body.Close()

	var answer struct {
		explain.Report
		Error string `json:"error"`
	}
	err = json.NewDecoder(io.LimitReader(resp.Body, maxReportBytes)).Decode(&answer)
	switch status := resp.StatusCode; {
	case status == http.StatusOK && err == nil && isComplete(answer.Page):
		return &answer.Report, nil
	case status == http.StatusBadRequest && answer.Error != "":
		return nil, usageError{errors.New(explain.Printable(answer.Error))}
	case status == http.StatusUnauthorized:
		return nil, fmt.Errorf("%s: the token is missing or wrong: set EDGE_ADMIN_TOKEN, or --admin-token-file", base)
	case status == http.StatusRequestHeaderFieldsTooLarge:
		return nil, errors.New("the URL, cookies and headers are too long together (limits.request_head)")
	default:
		return nil, fmt.Errorf("%s answered %d: %s", base, status,
			explain.Printable(cmp.Or(answer.Error, "unexpected response: is this the address of the admin listener?")))
	}
}

// isComplete reports whether a report's tree of parts has no null in it.
func isComplete(part *explain.Part) bool {
	return part != nil && !slices.ContainsFunc(part.Parts, func(below *explain.Part) bool { return !isComplete(below) })
}

// writeReportJSON also escapes the control characters that JSON allows unescaped.
func writeReportJSON(w io.Writer, report *explain.Report) error {
	var encoded, out strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(report); err != nil {
		return err
	}
	for _, r := range encoded.String() {
		if r == '\n' || unicode.IsPrint(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}
