package config

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

// settingsOf lists the fields of a section that stand for keys in the file, or for groups of them.
func settingsOf(section reflect.Type) (fields []reflect.StructField) {
	for field := range section.Fields() {
		if field.IsExported() && field.Tag.Get("yaml") != "-" {
			fields = append(fields, field)
		}
	}
	return fields
}

func expectTag(t *testing.T, field reflect.StructField, tag string, allowed ...string) {
	t.Helper()
	if value := field.Tag.Get(tag); !slices.Contains(allowed, value) {
		t.Errorf("%s has the %s tag %q, want one of %q", field.Name, tag, value, allowed)
	}
}

func TestEverySettingSaysWhetherItNeedsARestart(t *testing.T) {
	t.Parallel()
	var check func(v reflect.Type, decided bool)
	check = func(v reflect.Type, decided bool) {
		for slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Map}, v.Kind()) {
			v = v.Elem()
		}
		if v.Kind() != reflect.Struct {
			return
		}
		for _, field := range settingsOf(v) {
			if decided { // by a section around it, so a tag here would be ignored
				expectTag(t, field, "restart", "")
			} else {
				expectTag(t, field, "restart", "yes", "no", "fields")
			}
			check(field.Type, field.Tag.Get("restart") != "fields")
		}
	}
	check(reflect.TypeFor[Config](), false)
}

func TestEverySettingSaysHowItMerges(t *testing.T) {
	t.Parallel()
	for _, section := range []reflect.Type{reflect.TypeFor[Common](), reflect.TypeFor[Settings]()} {
		for _, field := range settingsOf(section) {
			allowed := map[reflect.Kind][]merging{
				reflect.Pointer: {mergeReplace},
				reflect.String:  {mergeReplace},
				reflect.Slice:   {mergeReplace, mergeExtend, mergeAppend, mergePrepend},
				reflect.Map:     {mergeReplace, mergeExtend, mergeAppend},
				reflect.Struct:  {mergeFields},
			}[field.Type.Kind()]
			how, minus := mergingOf(field)
			if !slices.Contains(allowed, how) {
				t.Errorf("%s has the merge tag %q, want one of %q", field.Name, how, allowed)
			}
			if minus != "" && fieldsOf(section)[minus] == nil {
				t.Errorf("the merge tag of %s names the unknown key %q", field.Name, minus)
			}
		}
	}
}

func TestEveryRouteSettingSaysWhetherItJoinsTheKey(t *testing.T) {
	t.Parallel()
	route := reflect.TypeFor[Route]()
	for _, index := range fieldsOf(route) {
		expectTag(t, route.FieldByIndex(index), "key", "yes", "no", "presence")
	}
}

func TestWhatWaitsForARestart(t *testing.T) {
	t.Parallel()
	started := Default()
	reloaded := mustCheck(t, `{listen: 1, admin: 2, cache_size: 1GB, hot_entries: 3, pinned_size: 1MB, disk: d, disk_size: 1GB,
  cluster_name: a, cluster_lease: 9s, client_timeout: 4s, idle_timeout: 5s, log_format: json, log_level: debug,
  limits: {request_head: 2KiB, connections: 6, includes: 7}}`)
	inForce, waiting := reloaded.UntilRestart(started)
	const keys = "listen admin cache_size hot_entries pinned_size disk disk_size cluster client_timeout idle_timeout " +
		"log_format limits.request_head limits.connections"
	if got := strings.Join(waiting, " "); got != keys {
		t.Errorf("these wait: %s", got)
	}
	want := Default()
	want.LogLevel, want.Limits.Includes = "debug", 7
	if inForce.Show() != want.Show() {
		t.Errorf("this is in force:\n%s", inForce.Show())
	}
	if reloaded.Listen != ":1" || reloaded.Limits.Connections != 6 {
		t.Error("the reloaded configuration was changed")
	}
}
