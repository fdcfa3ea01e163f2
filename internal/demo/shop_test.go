package demo

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/esi-edge/edge/invalidator"
)

// A testShop is the origin on a socket, and the purger that it reports to.
type testShop struct {
	*httptest.Server
	t *testing.T

	mu      sync.Mutex
	purged  []string
	onPurge func() error
}

func startShop(t *testing.T) *testShop {
	t.Helper()
	s := &testShop{t: t}
	s.Server = httptest.NewServer(NewShop(s))
	s.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	t.Cleanup(s.Close)
	return s
}

func (s *testShop) Invalidate(_ context.Context, m invalidator.Message) (invalidator.Result, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.purged = append(s.purged, m.IDs...)
	if s.onPurge != nil {
		return invalidator.Result{}, s.onPurge()
	}
	return invalidator.Result{Entries: len(m.IDs)}, m.Validate()
}

func (s *testShop) duringPurge(f func() error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onPurge = f
}

// takePurged returns the IDs purged since it was last called.
func (s *testShop) takePurged() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	ids := s.purged
	s.purged = nil
	return ids
}

func (s *testShop) wantPurged(want ...string) {
	s.t.Helper()
	if got := s.takePurged(); !slices.Equal(got, want) {
		s.t.Errorf("purged %q, want %q", got, want)
	}
}

type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

func (s *testShop) send(method, path, cookie, form string) reply {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(form))
	if err != nil {
		s.t.Fatal(err)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if cookie != "" {
		req.Header.Set("Cookie", cookie)
	}
	resp, err := s.Client().Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		s.t.Fatal(err)
	}
	return reply{s.t, resp.StatusCode, resp.Header, string(body)}
}

func (s *testShop) get(path, cookie string) reply {
	s.t.Helper()
	return s.send(http.MethodGet, path, cookie, "")
}

func (s *testShop) post(path, cookie, form string) reply {
	s.t.Helper()
	return s.send(http.MethodPost, path, cookie, form)
}

func (r reply) want(status int, parts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("status = %d, want %d", r.status, status)
	}
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Errorf("no %q in:\n%s", part, r.body)
		}
	}
	return r
}

func (r reply) wantHeader(name, want string) reply {
	r.t.Helper()
	if got := r.header.Get(name); got != want {
		r.t.Errorf("%s = %q, want %q", name, got, want)
	}
	return r
}

func (r reply) depid() string {
	_, id, _ := strings.Cut(r.header.Get("Surrogate-Control"), "depid=")
	return strings.Trim(id, `"`)
}

func TestEverythingThePageNamesIsServed(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	page := s.get("/", "").
		want(200, "<!--esi ", " -->", "<esi:remove>", "<esi:comment ").
		wantHeader("Surrogate-Control", `max-age=3600, content="ESI/1.0", cacheid="()"`).
		wantHeader("Set-Cookie", "")

	includes := regexp.MustCompile(`<esi:include src="([^"]+)"`).FindAllStringSubmatch(page.body, -1)
	if len(includes) != 9 {
		t.Errorf("%d includes, want six products and three other parts", len(includes))
	}
	for _, include := range includes {
		s.get(include[1], "").want(200, `class="stamp"`, "made <time")
	}
	for _, link := range regexp.MustCompile(`(?:href|img src)="([^"]+)"`).FindAllStringSubmatch(page.body, -1) {
		s.get(link[1], "").want(200)
	}
	for _, path := range []string{"/nothing", "/parts/product/nothing", "/static/nothing", "/static/..%2Ftemplates%2Fpage.html"} {
		s.get(path, "").want(404).wantHeader("Surrogate-Control", "")
	}
}

func TestPartsSayHowToCacheThem(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	s.get("/parts/product/lamp", "").wantHeader("Surrogate-Control", `max-age=3600, depid="product:lamp"`).wantHeader("Set-Cookie", "")
	s.get("/parts/activity", "").wantHeader("Surrogate-Control", "max-age=5").wantHeader("Set-Cookie", "")
	cart := s.get("/parts/cart", "visitor=a").wantHeader("Cache-Control", "private").wantHeader("Set-Cookie", "")
	cart.wantHeader("Surrogate-Control", `max-age=3600, cacheid="(,visitor)", depid="`+cart.depid()+`"`)

	began := time.Now()
	s.get("/parts/delivery", "").wantHeader("Cache-Control", "no-store").wantHeader("Surrogate-Control", "")
	if took := time.Since(began); took < deliveryDelay {
		t.Errorf("the slow part took %v", took)
	}
}

func TestNewcomersGetACookie(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	first := s.get("/parts/cart", "").want(200, "Guest ")
	cookie, _, _ := strings.Cut(first.header.Get("Set-Cookie"), ";")
	if again := s.get("/parts/cart", cookie).wantHeader("Set-Cookie", ""); again.depid() != first.depid() {
		t.Errorf("the cookie leads to %s, not to %s", again.depid(), first.depid())
	}
	if other := s.get("/parts/cart", "visitor="); other.depid() == first.depid() || other.header.Get("Set-Cookie") == "" {
		t.Errorf("a second newcomer got %v", other.header)
	}

	cookie, _, _ = strings.Cut(s.post("/cart/add", "", "product=mug").want(303).header.Get("Set-Cookie"), ";")
	s.get("/parts/cart", cookie).want(200, "1 × Stoneware mug")
}

func TestCartsAreSeparateAndPurgedAlone(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	id := s.get("/parts/cart", "visitor=a").depid()
	for _, slug := range []string{"mug", "lamp", "mug"} {
		s.post("/cart/add", "visitor=a", "product="+slug).want(303)
		s.wantPurged(id)
	}
	s.get("/parts/cart", "visitor=a").want(200, "2 × Stoneware mug", "$100.00").wantHeader("Surrogate-Key", "product:mug product:lamp")
	s.get("/parts/cart", "visitor=b").want(200, "Nothing here yet")
	s.get("/parts/activity", "").want(200, "3 items in 1 cart<")

	s.post("/cart/empty", "visitor=a", "").want(303)
	s.wantPurged(id)
	s.get("/parts/cart", "visitor=a").want(200, "Nothing here yet")
}

func TestCartsAreBounded(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	for i := range maxCarts {
		s.post("/cart/add", "visitor="+strconv.Itoa(i), "product=mug")
	}
	for range maxQuantity + 1 {
		s.post("/cart/add", "visitor=0", "product=mug")
	}
	s.takePurged()

	s.post("/cart/add", "visitor=late", "product=mug").want(303)
	oldest := s.get("/parts/cart", "visitor=1").want(200, "Nothing here yet")
	s.wantPurged(s.get("/parts/cart", "visitor=late").depid(), oldest.depid())
	s.get("/parts/cart", "visitor=0").want(200, ">99 × ")
	s.get("/parts/activity", "").want(200, "in 1000 carts")
}

func TestAPriceIsSavedThenPurgedThenShown(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	for typed, want := range map[string]string{
		"7": "$7.00", "7.5": "$7.50", "  $7.05  ": "$7.05", "7,25": "$7.25", ".01": "$0.01", "9999.99": "$9999.99",
	} {
		s.duringPurge(func() error {
			s.get("/parts/product/mug", "").want(200, want)
			return nil
		})
		s.post("/price", "", "product=mug&price="+url.QueryEscape(typed)).want(303).wantHeader("Location", "/#mug")
		s.wantPurged("product:mug")
	}
}

func TestBadFormsChangeNothing(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	for _, typed := range []string{"", ".", "0", "-1", "+1", "1.-1", "1.234", "1,000", "1e3", "1_0", "NaN", "10000", strings.Repeat("9", 30)} {
		s.post("/price", "", "product=mug&price="+url.QueryEscape(typed)).
			want(422, "is not a price", "from $0.01 to $9999.99").
			wantHeader("Surrogate-Control", `no-store, content="ESI/1.0"`)
	}
	s.post("/price", "", "product=nothing&price=1").want(422, "no such product")
	s.post("/cart/add", "", "product=nothing").want(422, "no such product")
	s.post("/price", "", "product=mug&price=1&more="+strings.Repeat("x", maxFormBytes)).want(400, "too large")
	s.wantPurged()
	s.get("/parts/product/mug", "").want(200, "$18.00")
}

func TestTypedTextStaysText(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	got := s.post("/price", "", "product=mug&price="+url.QueryEscape(`"><esi:include src="/typed"/>`)).want(422, "&lt;esi:include")
	if strings.Contains(got.body, `src="/typed"`) {
		t.Errorf("the typed tag is markup in:\n%s", got.body)
	}
}

func TestAFailedPurgeIsReported(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	s.duringPurge(func() error { return errors.New("gateway down") })
	s.post("/price", "", "product=mug&price=1").want(502, "saved", "gateway down")
}

func TestCurlLines(t *testing.T) {
	t.Parallel()
	look := "curl -si 'http://127.0.0.1:8080/parts/product/mug?by=curl' | grep -i cache-status"
	want := []string{look, look, `curl -d '{"ids":["product:mug"]}' http://127.0.0.1:8081/v1/invalidate`, look}
	if got := CurlLines("http://127.0.0.1:8080/", "http://127.0.0.1:8081"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
