package purge

import (
	"crypto/sha256"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
)

// Any visitor can make a write, so its purge takes as little as RFC 9111, 4.4 allows: only plain HTTP
// responses, and none that is another visitor's own. The node that sees the write works out which
// copies are the writer's, and names them by the digests of their keys, since a key may hold a
// session cookie. Every node then applies that.

// written is the purge after one write.
type written struct {
	fleet.Entry
	// keys has, for each URL, the cache keys that the entry has the digests of.
	keys [][]string
}

// add adds a URL that the write may have changed, unless there is nothing to purge there. The
// writer may read it next with the same cookies, with those that the write has set, or logged out.
func (w *written) add(e *engine.Engine, write *engine.Request, target string, setCookies []string) {
	own := write.Unedited
	var keys []string
	keysSuffice := write.Route.Rules == "" // they may key the writer's reads otherwise
	headers := append(make([]httpmsg.Header, 0, 3), own)
	if len(setCookies) > 0 {
		headers = append(headers, own.WithCookiesSet(setCookies, e.Now()))
	}
	if own.Has("Cookie") || own.Has("Authorization") {
		headers = append(headers, own.Without("Cookie", "Authorization"))
	}
	for _, header := range headers {
		var r engine.Request
		r.Init(new(httpmsg.Arena), engine.Page, &write.Sender, &engine.Message{Method: http.MethodGet, Target: target, Header: header}, nil)
		found := e.Locate(&r)
		if r.Route.IgnoresWrites || found.Entry != nil && !isPlain(found.Entry.Item()) && r.Route.Rules == "" {
			continue
		}
		keys, keysSuffice = append(keys, found.Key), keysSuffice && keysByVisitor(&r, &found.Keying)
	}
	if keys == nil {
		return
	}
	if !keysSuffice {
		keys = nil
	}
	var digests []byte
	for _, key := range keys {
		sum := sha256.Sum256([]byte(key))
		digests = append(digests, sum[:]...)
	}
	if keys != nil {
		digests = append(digests, write.Settings.Routes.Digest()...)
	}
	w.Message.URLs, w.Keys, w.keys = append(w.Message.URLs, siteURL(write)+target), append(w.Keys, string(digests)), append(w.keys, keys)
}

// keysByVisitor reports whether a URL has copies for single visitors, and a write's header leads to
// the same copy as its sender's reads do. With Vary: Accept it would not.
func keysByVisitor(r *engine.Request, k *engine.Keying) bool {
	personal := r.Route.Key.IsPersonal() || k.Rules != nil && k.Rules.ReadsHeader
	for _, name := range k.Vary {
		switch name {
		case "Cookie", "Authorization":
			personal = true
		case "Accept-Encoding", "Accept-Language", "User-Agent":
		default:
			return false
		}
	}
	return personal
}

// isPlain reports whether an item is a response that its origin leaves to HTTP's own rules. One that
// has dependency IDs or a surrogate lifetime is purged by its origin.
func isPlain(item *store.Item) bool { return len(item.IDs) == 0 && hasPlainLifetime(item.Value) }

func hasPlainLifetime(record store.Record) bool {
	o, ok := record.(*store.Object)
	if !ok || !o.Shared {
		return false
	}
	header := o.Original()
	control, _ := store.ControlOf(header) // a malformed one is never stored
	return !control.HasMaxAge && !header.Has(o.Place.Route.Lifetime.TTLHeader)
}

// narrowToWritten turns the selector of a write's message, whose first ranges are those of its URLs,
// into one for the copies that the write may drop. The keys are nil if it has come through a cluster's log.
func (s *Service) narrowToWritten(selector *store.Selector, e *fleet.Entry, keys [][]string) {
	for i, raw := range e.Message.URLs {
		r := &selector.Ranges[i]
		atURL := r.Where
		r.WithoutIDs, r.Where = true, func(record store.Record) bool { return atURL(record) && hasPlainLifetime(record) }
		if len(e.Keys) == len(e.Message.URLs) {
			r.KeySums = s.keySums(e.Keys[i])
		}
		if keys != nil && r.KeySums != nil {
			r.Narrow = s.onlyIfStored(keys[i], r.Narrow)
		}
		url, _ := purgeapi.ParseURL(raw) // the selector was made from it
		r.Groups = []string{group(url.Host, r.Name+anyRule)}
		for _, query := range s.engine.Settings().Routes.Queries() {
			r.Groups = append(r.Groups, group(url.Host, store.NameUnder(query, nil, url.Target)))
		}
	}
}

// keySums reads the digests of a URL's keys, which that of the routes follows. It returns none, which
// selects every key, if the write has met other routes than this node has.
func (s *Service) keySums(text string) (sums [][sha256.Size]byte) {
	digests, sameRoutes := strings.CutSuffix(text, s.engine.Settings().Routes.Digest())
	for ; sameRoutes && len(digests) >= sha256.Size; digests = digests[sha256.Size:] {
		sums = append(sums, [sha256.Size]byte([]byte(digests[:sha256.Size])))
	}
	return sums
}

// onlyIfStored spares the search of a URL's variants, which may be a million, if none of the keys is in memory.
func (s *Service) onlyIfStored(keys []string, names func() []string) func() []string {
	return func() []string {
		for _, key := range keys {
			entry, _ := s.engine.Cache.Peek(key, s.engine.Now())
			if entry != nil {
				return names()
			}
		}
		return nil
	}
}

// anyRule follows a path in the group of its responses that have a cacheid, since a write cannot know
// the rules that a fetch in flight will bring. No URL has it.
const anyRule = "\x00"

// groupOf is how the fence matches an item in flight with the writes since its fetch began.
func groupOf(item *store.Item) string {
	if !isPlain(item) {
		return ""
	}
	place := store.PlaceOf(item.Value)
	if place.Rule == nil {
		return group(place.Host, place.Name)
	}
	path, _ := httpmsg.SplitTarget(place.Name)
	return group(place.Host, path+anyRule)
}

func group(host, name string) string {
	hostName, _ := httpmsg.SplitHost(host)
	return strings.TrimSuffix(strings.ToLower(hostName), ".") + name
}
