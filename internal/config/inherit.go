package config

import (
	"reflect"
	"slices"
	"strings"
)

// merging is the value of a merge tag: how a setting combines with the one that it inherits.
type merging string

const (
	// mergeReplace hides the inherited value.
	mergeReplace merging = "replace"
	// mergeExtend hides the value of an outer level of the file, but adds to a preset's: naming
	// one cookie must not drop those by which a preset keeps pages private.
	mergeExtend merging = "extend"
	// mergeAppend goes after what every outer level gives, so that a route that sets one header
	// keeps the site's others. With the option minus=KEY, the names under KEY are not inherited.
	mergeAppend merging = "append"
	// mergePrepend goes before what every outer level gives, for lists in which the first match wins.
	mergePrepend merging = "prepend"
	// mergeFields is for a section whose fields have merge tags of their own.
	mergeFields merging = "fields"
)

func mergingOf(field reflect.StructField) (how merging, minus string) {
	name, minus, _ := strings.Cut(field.Tag.Get("merge"), ",minus=")
	return merging(name), minus
}

// merge returns own combined with what it inherits from base, field by field.
func merge[T Settings | Common](own, base *T) *T {
	merged := *own
	ownFields, baseFields := reflect.ValueOf(own).Elem(), reflect.ValueOf(base).Elem()
	for field, result := range reflect.ValueOf(&merged).Elem().Fields() {
		given, inherited := ownFields.FieldByIndex(field.Index), baseFields.FieldByIndex(field.Index)
		how, minus := mergingOf(field)
		if minus != "" {
			inherited = withoutKeys(inherited, ownFields.FieldByIndex(fieldsOf(ownFields.Type())[minus]))
		}
		switch {
		case how == mergeFields:
		case given.IsZero():
			result.Set(inherited)
		case how == mergeAppend && !isCleared(given):
			result.Set(concat(inherited, given))
		case how == mergePrepend:
			result.Set(concat(given, inherited))
		}
	}
	return &merged
}

// over returns the settings of one level of the file, merged with those of the levels around it.
func (s Settings) over(base *Settings) *Settings {
	s.cancelOtherTTLs()
	return merge(&s, base)
}

// overPreset is like over, where base comes from a preset. An empty list has no effect here:
// the caller has already dropped what it clears.
func (s Settings) overPreset(base *Settings) *Settings {
	for field, given := range reflect.ValueOf(&s).Elem().Fields() {
		how, _ := mergingOf(field)
		switch {
		case how == mergeReplace:
		case given.Len() == 0:
			given.SetZero()
		case how == mergeExtend:
			given.Set(union(reflect.ValueOf(base).Elem().FieldByIndex(field.Index), given))
		}
	}
	return s.over(base)
}

// extendedBy returns a preset's settings with the user's on top, which are given from the
// top level inwards. An empty list at any level clears the preset's.
func (s Settings) extendedBy(levels ...*Settings) *Settings {
	user := &Settings{}
	for _, level := range levels {
		s.drop(level, clears)
		user = level.over(user)
	}
	return user.overPreset(&s)
}

// drop empties each setting that the one in nearer hides.
func (s *Settings) drop(nearer *Settings, hides func(how merging, given reflect.Value) bool) {
	for field, given := range reflect.ValueOf(nearer).Elem().Fields() {
		how, _ := mergingOf(field)
		if how != mergeReplace && !given.IsZero() && hides(how, given) {
			reflect.ValueOf(s).Elem().FieldByIndex(field.Index).SetZero()
		}
	}
}

func clears(how merging, given reflect.Value) bool { return how != mergePrepend && isCleared(given) }

func clearsOrReplaces(how merging, given reflect.Value) bool {
	return how == mergeExtend || clears(how, given)
}

// isCleared reports whether a given list or mapping is empty, which means "inherit nothing".
func isCleared(given reflect.Value) bool { return given.Len() == 0 }

// concat joins two lists in order, or two mappings, of which the second wins.
func concat(first, second reflect.Value) reflect.Value {
	if first.Kind() == reflect.Slice {
		return reflect.AppendSlice(reflect.AppendSlice(reflect.Zero(first.Type()), first), second)
	}
	joined := reflect.MakeMap(first.Type())
	for _, mapping := range [...]reflect.Value{first, second} {
		for key, value := range mapping.Seq2() {
			joined.SetMapIndex(key, value)
		}
	}
	return joined
}

// union is concat without repeated items.
func union(first, second reflect.Value) reflect.Value {
	joined := concat(first, second)
	if joined.Kind() == reflect.Map {
		return joined
	}
	var items []reflect.Value
	for _, item := range joined.Seq2() {
		if !slices.ContainsFunc(items, item.Equal) {
			items = append(items, item)
		}
	}
	return reflect.Append(reflect.Zero(joined.Type()), items...)
}

// withoutKeys returns a copy of a mapping that lacks the listed keys.
func withoutKeys(mapping, keys reflect.Value) reflect.Value {
	rest := concat(mapping, reflect.Zero(mapping.Type()))
	for _, key := range keys.Seq2() {
		rest.SetMapIndex(key, reflect.Value{})
	}
	return rest
}
