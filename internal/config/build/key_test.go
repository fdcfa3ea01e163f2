package build

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
)

// samples returns values for a setting in YAML, which differ from each other and from its default.
func samples(setting reflect.Type) []string {
	switch setting {
	case reflect.TypeFor[bool](), reflect.TypeFor[*bool]():
		return []string{"true"}
	case reflect.TypeFor[*config.Duration]():
		return []string{"1m", "2m"}
	case reflect.TypeFor[*config.AdaptiveTTL]():
		return []string{"true", "{max: 1m}"}
	case reflect.TypeFor[*config.UserContext]():
		return []string{"{path: /a, header: A}", "{path: /b, header: A}", "{path: /b, header: B}", "{path: /b, header: B, accept: c}"}
	case reflect.TypeFor[*config.Origin]():
		return []string{"'http://a'", "'http://b'"}
	case reflect.TypeFor[[]config.Status]():
		return []string{"404", "5xx"}
	case reflect.TypeFor[[]config.PathGlob](), reflect.TypeFor[[]config.MediaType]():
		return []string{"/a", "/b"}
	}
	if setting.Kind() == reflect.Map {
		return []string{"{a: x}", "{a: y}", "{b: y}"}
	}
	return []string{"a", "b"}
}

func TestTheFingerprintChangesExactlyAsTheKeyTagsSay(t *testing.T) {
	t.Parallel()
	fingerprint := func(settings ...string) string {
		return tableOf(t, "routes: [{"+strings.Join(settings, ", ")+"}]").Site(nil, "").Routes[0].Fingerprint()
	}
	unset := fingerprint("path: /")
	for _, field := range reflect.VisibleFields(reflect.TypeFor[config.Route]()) {
		key, tag := field.Tag.Get("yaml"), field.Tag.Get("key")
		if key == "" || field.Anonymous {
			continue
		}
		before := unset
		for i, value := range samples(field.Type) {
			setting := fmt.Sprintf("%s: %s", key, value)
			after := fingerprint(setting, "<<: {path: /}")
			if want := tag == "yes" || tag == "presence" && i == 0; (after != before) != want {
				t.Errorf("%s has the key tag %q, but with %q the fingerprint changes: %t", field.Name, tag, setting, !want)
			}
			before = after
		}
	}
}
