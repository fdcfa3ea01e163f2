package origin

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"reflect"
)

// packedFormat changes with what pack writes, for programs that keep their Version.
const packedFormat = 2

// schemeOf names all that decides what a key means. Only under the same scheme is an entry
// taken from the disk or from a peer.
func schemeOf(opts *Options) (string, error) {
	digest := sha256.New()
	fmt.Fprintf(digest, "%d %q %t %t ", packedFormat, opts.Version, opts.IgnoreEdge, opts.OnReads != nil)
	describe(digest, reflect.ValueOf(opts.Policies))
	if opts.Version == "" {
		if err := copyExecutable(digest); err != nil {
			return "", fmt.Errorf("origin: set Options.Version, since the program cannot read itself: %w", err)
		}
	}
	return "app:" + hex.EncodeToString(digest.Sum(nil)[:16]), nil
}

func copyExecutable(to io.Writer) error {
	// On Linux this is the running program, even after a deployment has replaced its file.
	file, err := os.Open("/proc/self/exe")
	if err != nil {
		var path string
		if path, err = os.Executable(); err == nil {
			file, err = os.Open(path)
		}
	}
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = io.Copy(to, file)
	return err
}

// describe writes out a value's data. Of code, it writes only whether there is any.
func describe(to io.Writer, v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			describe(to, v.Field(i))
		}
	case reflect.Slice:
		fmt.Fprintf(to, "%d:", v.Len())
		for i := range v.Len() {
			describe(to, v.Index(i))
		}
	case reflect.Func, reflect.Interface, reflect.Map, reflect.Chan, reflect.Pointer:
		fmt.Fprintf(to, "%t,", v.IsNil())
		if v.Type() == reflect.TypeFor[*int]() && !v.IsNil() {
			describe(to, v.Elem())
		}
	default:
		fmt.Fprintf(to, "%#v,", v)
	}
}
