package origin

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/surrogate"
)

// A token has two parts: a hash of the page's key, which finds the page, and a digest of everything
// that the edge was told about the page. So it shows no URL or cookie, and is the same in every
// process.
const (
	tokenNameBytes   = 9
	tokenDigestBytes = 15
	tokenNameLength  = tokenNameBytes / 3 * 4
)

// issued is a page for which this process has given out a token.
type issued struct {
	key     string
	cacheID string
	policy  *policy
	rule    *Rule
}

const issuedBytes = 64

// tokens finds pages by the names in their tokens. Forgetting one only costs the edge a request.
type tokens struct{ byName *fragcache.Cache[*issued] }

func newTokens(cacheBytes int64) tokens {
	return tokens{fragcache.New[*issued](fragcache.Options{MaxBytes: max(cacheBytes/8, 1<<20)})}
}

func (t tokens) find(token string) *issued {
	if e := t.byName.Get(token[:min(len(token), tokenNameLength)], time.Time{}); e != nil {
		return e.Value()
	}
	return nil
}

// issue returns the token of a document that an edge is to store.
func (t tokens) issue(d *document, id surrogate.CacheID) string {
	to := &issued{key: d.key, cacheID: id.String(), policy: d.policy, rule: d.rule}
	token := to.token(d.page, &d.dependencies)
	if known := t.find(token); known == nil || *known != *to {
		_, _ = t.byName.Put(t.byName.Stamp(), &fragcache.Item[*issued]{
			Key: token[:tokenNameLength], Value: to, Size: issuedBytes + int64(len(token)+len(to.key)+len(to.cacheID)), Cost: time.Millisecond,
		})
	}
	return token
}

func (i *issued) token(p *page, d *dependencies) string {
	var told wire.Writer
	told.String(i.key)
	told.String(i.cacheID)
	told.Uint(uint64(p.status))
	told.Bytes(p.fields.AppendLines(nil))
	told.Bytes(p.signature[:])
	told.Strings(d.ids)
	told.Strings(d.readLabels)
	name, digest := sha256.Sum256([]byte(i.key)), sha256.Sum256(told)
	return base64.RawURLEncoding.EncodeToString(append(name[:tokenNameBytes], digest[:tokenDigestBytes]...))
}

// outlastsEdge reports whether a page lives here for longer than at an edge, and can be validated
// without running a verifier.
func (d *document) outlastsEdge() bool {
	return d.rule.EdgeTTL > 0 && len(d.checks) == 0 && (d.expires.IsZero() || time.Until(d.expires) > d.rule.EdgeTTL)
}

// answerValidations answers the tokens piggybacked on a request. It returns the request without them,
// since they are about other visitors' pages.
func (x *exchange) answerValidations(w http.ResponseWriter, r *http.Request) *http.Request {
	lines := r.Header[surrogate.ValidateHeader]
	if lines == nil || !x.piggyback {
		return r
	}
	var answers []surrogate.Validation
	asked, _ := surrogate.ParseTokens(lines) // a question that cannot be read has no answer
	for _, token := range asked {
		// Without a lease this process may have missed an invalidation.
		if to := x.cache.tokens.find(token); to != nil && x.cache.mayServe() {
			answers = append(answers, x.cache.validate(token, to))
		}
	}
	if len(answers) > 0 {
		w.Header().Set(surrogate.ValidatedHeader, surrogate.FormatValidations(answers))
	}
	r = r.WithContext(r.Context())
	r.Header = without(r.Header, func(name string) bool { return name == surrogate.ValidateHeader })
	return r
}

// validate goes by what is in memory: the request that carries the question must not wait for
// a handler, a verifier or the disk.
func (c *Cache) validate(token string, to *issued) surrogate.Validation {
	if h := c.adaptiveKeys.find(to.key); h != nil && h.usage.Volatile() {
		return surrogate.Validation{Token: token, Verdict: surrogate.Uncacheable}
	}
	if stored := c.results.get(to.key); stored != nil {
		d := document{page: stored.value.(*page), dependencies: stored.dependencies, policy: to.policy, rule: to.rule}
		if lifetime := d.edgeLifetime(); lifetime >= time.Second && to.token(d.page, &d.dependencies) == token {
			return surrogate.Validation{Token: token, Verdict: surrogate.Unchanged, MaxAge: lifetime}
		}
	}
	return surrogate.Validation{Token: token, Verdict: surrogate.Changed}
}

// tokenForClient returns the Surrogate-Control for a client that uses piggybacked validation, or "".
func (x *exchange) tokenForClient(d *document) string {
	if !x.piggyback || !d.wantsETag() || d.noStore || len(d.checks) > 0 || len(d.segments) > 1 {
		return ""
	}
	line, _ := (&surrogate.Control{Token: x.cache.tokens.issue(d, nil)}).Format()
	return line
}
