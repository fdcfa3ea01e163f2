package origin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"time"
)

var errNotKept = errors.New("it does not survive a round trip through encoding/json, or it contains an include")

// jsonEncoder returns an encoder that refuses a value which would arrive changed, such as
// one with unexported fields. The cache's OnError hears of the first.
func jsonEncoder[V any](c *Cache, kind Kind, name string) func(V) ([]byte, error) {
	var once sync.Once
	return func(value V) ([]byte, error) {
		data, err := json.Marshal(&value)
		var back V
		if err == nil {
			back, err = decodeJSON[V](data)
		}
		if err == nil && !isKept(reflect.ValueOf(&value), reflect.ValueOf(&back)) {
			err = errNotKept
		}
		if err != nil {
			once.Do(func() {
				c.opts.OnError(context.Background(), fmt.Errorf("the %s %s: a value stays in this process's memory: %w", kind, name, err))
			})
		}
		return data, err
	}
}

func decodeJSON[V any](data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// isKept reports whether a value has survived JSON unchanged. It is reflect.DeepEqual, except that
// times need only read the same, and that text with an include's mark never counts as unchanged: only
// the process that signed a mark accepts it.
func isKept(was, is reflect.Value) bool {
	if !was.IsValid() || !is.IsValid() || was.Type() != is.Type() {
		return !was.IsValid() && !is.IsValid()
	}
	switch was.Kind() {
	case reflect.String:
		return was.String() == is.String() && !strings.Contains(was.String(), markOpener)
	case reflect.Pointer, reflect.Interface:
		return isKept(was.Elem(), is.Elem())
	case reflect.Struct:
		return areFieldsKept(was, is)
	case reflect.Slice:
		if was.Type().Elem().Kind() == reflect.Uint8 {
			return was.IsNil() == is.IsNil() && bytes.Equal(was.Bytes(), is.Bytes()) && !bytes.Contains(was.Bytes(), []byte(markOpener))
		}
		return was.IsNil() == is.IsNil() && areElementsKept(was, is)
	case reflect.Array:
		return areElementsKept(was, is)
	case reflect.Map:
		for key, value := range was.Seq2() {
			if !isKept(key, key) || !isKept(value, is.MapIndex(key)) {
				return false
			}
		}
		return was.IsNil() == is.IsNil() && was.Len() == is.Len()
	case reflect.Func:
		return was.IsNil()
	default:
		return was.Equal(is)
	}
}

func areFieldsKept(was, is reflect.Value) bool {
	if was.Type() == reflect.TypeFor[time.Time]() && was.CanInterface() {
		const layout = time.RFC3339Nano + " MST"
		return was.Interface().(time.Time).Format(layout) == is.Interface().(time.Time).Format(layout)
	}
	for i := range was.NumField() {
		if !isKept(was.Field(i), is.Field(i)) {
			return false
		}
	}
	return true
}

func areElementsKept(was, is reflect.Value) bool {
	for i := range min(was.Len(), is.Len()) {
		if !isKept(was.Index(i), is.Index(i)) {
			return false
		}
	}
	return was.Len() == is.Len()
}
