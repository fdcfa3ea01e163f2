package invalidator

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/esi-edge/edge/internal/purgeapi"
)

const (
	// fastlyHost is the Host that clients keep when they are pointed at another address.
	fastlyHost      = "api.fastly.com"
	fastlyKeyHeader = "Fastly-Key"
	fastlyURLPath   = "/purge/"
)

// fastlyAction returns what follows /service/ID/ in a path. There is one cache, so any ID will do.
func fastlyAction(path string) string {
	rest, isService := strings.CutPrefix(path, "/service/")
	_, action, _ := strings.Cut(rest, "/")
	if isService {
		return action
	}
	return ""
}

func isFastlyPath(path string) bool {
	action := fastlyAction(path)
	return action == "purge" || action == "purge_all" || strings.HasPrefix(action, "purge/") || strings.HasPrefix(path, fastlyURLPath)
}

func asksForSoft(header http.Header) bool {
	value := header.Get("Fastly-Soft-Purge")
	return value != "" && value != "0"
}

func decodeFastly(r *request) (o order, err error) {
	m, confirm := Message{Soft: asksForSoft(r.header)}, confirmAsFastly
	switch action := fastlyAction(pathOf(r.target)); action {
	case "":
		m.URLs = []string{fastlyURL(strings.TrimPrefix(r.target, fastlyURLPath))}
	case "purge_all":
		m = Message{All: true} // Fastly has no soft form of it.
	case "purge":
		m.IDs, err = fastlyBatch(r)
		confirm = func(w http.ResponseWriter, _ []Result) { confirmFastlyBatch(w, m.IDs) }
	default:
		m.IDs = []string{unescaped(strings.TrimPrefix(action, "purge/"))}
	}
	return order{messages: []Message{m}, confirm: confirm}, err
}

// fastlyURL completes host/path, which Fastly's own libraries escape as a whole.
func fastlyURL(cached string) string {
	if !strings.Contains(cached, "/") {
		cached = unescaped(cached)
	}
	if strings.HasPrefix(cached, "http://") || strings.HasPrefix(cached, "https://") {
		return cached
	}
	return "http://" + cached
}

func unescaped(segment string) string {
	if text, err := url.PathUnescape(segment); err == nil {
		return text
	}
	return segment
}

func fastlyBatch(r *request) (keys []string, err error) {
	if len(r.body) > 0 {
		err = decodeDocument(r.body, `{"surrogate_keys": ["a"]}`, func(dec *json.Decoder, name string) error {
			if name != "surrogate_keys" {
				return fmt.Errorf("unknown field %s: the only field is surrogate_keys", excerpt(name))
			}
			return decodeValue(dec, name, wantList, &keys)
		})
	}
	keys = append(keys, listedTags(r.header.Values(purgeapi.SurrogateKeyHeader)...)...)
	if err == nil && len(keys) == 0 {
		err = errors.New("no key is named in surrogate_keys or Surrogate-Key")
	}
	return keys, err
}

// Fastly gives each purge an ID, which clients expect and at most log.

func confirmAsFastly(w http.ResponseWriter, _ []Result) {
	writeJSON(w, http.StatusOK, map[string]string{"status": "ok", "id": rand.Text()})
}

func confirmFastlyBatch(w http.ResponseWriter, keys []string) {
	id, byKey := rand.Text(), make(map[string]string, len(keys))
	for _, key := range keys {
		byKey[key] = id
	}
	writeJSON(w, http.StatusOK, byKey)
}

func refuseAsFastly(w http.ResponseWriter, status int, cause string) {
	writeJSON(w, status, map[string]string{"msg": cause})
}
