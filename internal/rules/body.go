package rules

import (
	"encoding/json"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"cel.dev/cel-go/cel"
	"golang.org/x/net/html"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/textfile"
)

// page is a body with its type.
type page struct {
	ContentType string
	Body        []byte
}

// maxPageBytes bounds a file that is held in memory outside the cache.
const maxPageBytes = 16 << 20

// readPage leaves the file's bytes as they are, since a script in it may hold ${ itself.
func readPage(path config.Path) (*page, error) {
	info, err := os.Stat(string(path))
	if err == nil && info.Size() > maxPageBytes {
		return nil, &os.PathError{Op: "read", Path: string(path), Err: errPageTooLarge}
	}
	body, err := os.ReadFile(string(path))
	if err != nil {
		return nil, err
	}
	contentType := mime.TypeByExtension(filepath.Ext(string(path)))
	if contentType == "" {
		contentType = http.DetectContentType(body)
	}
	// Some editors save UTF-16, which the type would then misname.
	if strings.HasPrefix(contentType, "text/") || strings.HasSuffix(contentType, "json") {
		if text, err := textfile.Read(string(path)); err == nil {
			body, contentType = text, strings.NewReplacer("utf-16le", "utf-8", "utf-16be", "utf-8").Replace(contentType)
		}
	}
	return &page{contentType, body}, nil
}

// typeOfBody goes by the first character, which must be the author's.
func typeOfBody(text string) string {
	text = strings.TrimSpace(text)
	switch {
	case strings.HasPrefix(text, "<"):
		return "text/html; charset=utf-8"
	case strings.HasPrefix(text, "{"), strings.HasPrefix(text, "["):
		return "application/json"
	}
	return "text/plain; charset=utf-8"
}

// encodingFor returns how values are written into a body of some type, once it has checked where they stand.
// It returns nil for plain text.
func (t *template) encodingFor(contentType string) (encoding, error) {
	first := slices.IndexFunc(t.segments, func(s segment) bool { return !s.isAuthors() })
	switch mediaType := (httpmsg.Header{{Name: "Content-Type", Value: contentType}}).MediaType(); {
	case first < 0, mediaType == "text/plain":
		return nil, nil
	case strings.HasSuffix(mediaType, "json"):
		t.placeInJSON()
		return inJSON, nil
	case strings.HasSuffix(mediaType, "html"), strings.HasSuffix(mediaType, "xml"):
		return inHTML, t.checkHTML()
	}
	return nil, t.text.Fault(t.segments[first].offset, "edge can escape a value only for HTML, XML, JSON and plain text: give one of those as a constant Content-Type")
}

func (t *template) placeInJSON() {
	inString := false
	for i := range t.segments {
		s := &t.segments[i]
		s.bare = !inString
		for at := 0; at < len(s.literal); at++ {
			switch s.literal[at] {
			case '\\':
				at++
			case '"':
				inString = !inString
			}
		}
	}
}

func inJSON(before []byte, s *segment, value string) []byte {
	if s.expr == nil {
		return append(before, value...)
	}
	quoted, _ := json.Marshal(value) // a string cannot fail
	switch {
	case !s.bare:
		return append(before, quoted[1:len(quoted)-1]...)
	case s.expr.kind.IsExactType(cel.StringType), s.expr.kind.IsExactType(cel.DurationType):
		return append(before, quoted...)
	}
	return append(before, value...)
}

// inHTML is safe in text and in attributes, with quotes or without.
func inHTML(before []byte, s *segment, value string) []byte {
	if s.isAuthors() {
		return append(before, value...)
	}
	for _, r := range strings.ToValidUTF8(value, "\uFFFD") {
		if r <= ' ' || strings.ContainsRune("&<>\"'`=$\\", r) {
			before = append(strconv.AppendInt(append(before, "&#"...), int64(r), 10), ';')
		} else {
			before = append(before, string(r)...)
		}
	}
	return before
}

// checkHTML refuses the places where escaping does not keep a value from being run.
func (t *template) checkHTML() error {
	const mark = "edgevalue"
	for i := range t.segments {
		if t.segments[i].isAuthors() {
			continue
		}
		var page strings.Builder
		for j, s := range t.segments {
			page.WriteString(s.literal)
			if j == i {
				page.WriteString(mark)
			}
		}
		if !isInert(page.String(), mark) {
			return t.text.Fault(t.segments[i].offset, "a value from the request can stand in HTML only in text or in an attribute's value: "+
				"not in a script, a style, an event handler or at the start of a URL")
		}
	}
	return nil
}

func isInert(page, mark string) bool {
	tokens, inCode := html.NewTokenizer(strings.NewReader(page)), false
	for tokens.Next() != html.ErrorToken {
		token := tokens.Token()
		if strings.Contains(token.Data, mark) {
			return token.Type == html.TextToken && !inCode
		}
		inCode = token.Type != html.EndTagToken && token.Type != html.TextToken && (token.Data == "script" || token.Data == "style")
		for _, a := range token.Attr {
			before, _, found := strings.Cut(a.Val, mark)
			switch {
			case !found:
			case inCode, strings.HasPrefix(a.Key, "on"), a.Key == "style", a.Key == "srcdoc", token.Data == "base", token.Data == "meta":
				return false
			case slices.Contains([]string{"href", "xlink:href", "src", "action", "formaction", "data"}, a.Key):
				return strings.ContainsAny(before, "?#") && !strings.HasPrefix(strings.ToLower(strings.TrimSpace(before)), "javascript:") ||
					strings.HasPrefix(before, "/") && strings.Trim(before, "/") != "" || strings.HasPrefix(before, "http") && strings.Count(before, "/") > 2
			default:
				return true
			}
		}
	}
	return false
}
