package origin

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// includer makes the requests that the edge would make for the includes of one document.
type includer struct {
	parent     *http.Request
	setCookies []string
	// header is shared by those requests, and perhaps with parent. It is nil until one needs it.
	header http.Header
}

// target is where an include points.
type target struct {
	uri string
	url url.URL
}

func (in *includer) resolve(src string) (target, error) {
	path, query, hasQuery := strings.Cut(src, "?")
	isPlain := strings.HasPrefix(path, "/") && isUnreserved(path, "/") && !strings.Contains(path, "/.") && !strings.HasPrefix(path, "//")
	if isPlain && isUnreserved(query, "=&%:,+") && hasQuery == (query != "") {
		return target{src, url.URL{Path: path, RawQuery: query}}, nil
	}
	return in.parse(src)
}

func (in *includer) parse(src string) (target, error) {
	// At the edge a dollar sign could start a variable.
	resolved, err := httpmsg.Resolve(new(httpmsg.Arena), in.parent.URL.EscapedPath(), strings.ReplaceAll(src, "$", "%24"))
	if err == nil && (resolved.Host != "" && !httpmsg.SameHost(resolved.Host, in.parent.Host) || strings.HasPrefix(resolved.Target, "//")) {
		err = errors.New("it is not on this site")
	}
	if err != nil {
		return target{}, err
	}
	parsed, err := url.ParseRequestURI(resolved.Target)
	if err != nil {
		return target{}, err
	}
	return target{resolved.Target, *parsed}, nil
}

// document returns a fragment that has its request, and is yet to be rendered.
func (in *includer) document(to *target) *document {
	if in.header == nil {
		in.header = without(in.parent.Header, func(name string) bool { return name == "Accept-Encoding" || httpcache.IsPageOnly(name) })
		if in.setCookies != nil {
			fields := httpmsg.FromHTTP(in.header).WithCookiesSet(in.setCookies, time.Now())
			in.header = http.Header{}
			fields.AddTo(in.header)
		}
	}
	both := &struct {
		document
		url url.URL
	}{url: to.url}
	r := &both.request
	*r = *in.parent
	r.Method, r.URL, r.RequestURI, r.Header = http.MethodGet, &both.url, to.uri, in.header
	r.Body, r.ContentLength, r.TransferEncoding, r.Form, r.PostForm, r.MultipartForm = http.NoBody, 0, nil, nil, nil, nil
	return &both.document
}
