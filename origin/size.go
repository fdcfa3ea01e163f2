package origin

import (
	"reflect"
	"time"
)

// sizeOf estimates the memory that a value holds, counting what it points to once.
func sizeOf(value any) int64 {
	v := reflect.ValueOf(value)
	if !v.IsValid() {
		return 0
	}
	s := sizer{seen: map[visit]bool{}}
	return int64(v.Type().Size()) + s.beyond(v)
}

type sizer struct{ seen map[visit]bool }

type visit struct {
	address uintptr
	of      reflect.Type
}

func (s *sizer) isNew(v reflect.Value) bool {
	key := visit{v.Pointer(), v.Type()}
	if v.IsNil() || s.seen[key] {
		return false
	}
	s.seen[key] = true
	return true
}

// beyond returns the bytes that are reached from v, and are not part of it.
func (s *sizer) beyond(v reflect.Value) (total int64) {
	switch v.Kind() {
	case reflect.String:
		return int64(v.Len())
	case reflect.Pointer, reflect.Interface:
		// Time zones are shared by all, and change when they are first used.
		if !v.IsNil() && v.Type() != reflect.TypeFor[*time.Location]() && (v.Kind() == reflect.Interface || s.isNew(v)) {
			return int64(v.Elem().Type().Size()) + s.beyond(v.Elem())
		}
	case reflect.Slice:
		if s.isNew(v) {
			return int64(v.Cap())*int64(v.Type().Elem().Size()) + s.elements(v)
		}
	case reflect.Array:
		return s.elements(v)
	case reflect.Struct:
		for i := range v.NumField() {
			total += s.beyond(v.Field(i))
		}
	case reflect.Map:
		if s.isNew(v) {
			total = 48 + 2*int64(v.Len())*int64(v.Type().Key().Size()+v.Type().Elem().Size())
			for pairs := v.MapRange(); pairs.Next(); {
				total += s.beyond(pairs.Key()) + s.beyond(pairs.Value())
			}
		}
	default:
	}
	return total
}

func (s *sizer) elements(v reflect.Value) (total int64) {
	if v.Type().Elem().Kind() <= reflect.Complex128 {
		return 0
	}
	for i := range v.Len() {
		total += s.beyond(v.Index(i))
	}
	return total
}

func sizeOfPage(value any) int64 {
	p := value.(*page)
	size := 56 + 32*int64(len(p.fields)) + p.bodyBytes()
	for name, values := range p.header {
		size += 80 + int64(len(name)) + sizeOfTexts(values)
	}
	if p.renewal != nil {
		size += p.renewal.bytes()
	}
	return size
}

func sizeOfTexts(texts []string) (size int64) {
	for _, text := range texts {
		size += idBytes + int64(len(text))
	}
	return size
}
