package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/esi-edge/edge/origin/cachespec"
)

// isCachespec goes by the root element. It also goes by the usual name, so that a cachespec.xml
// too broken to have a root does not pass as a template.
func isCachespec(file string) bool {
	if strings.EqualFold(filepath.Base(file), "cachespec.xml") {
		return true
	}
	// Do not peek into a pipe: it can be read only once.
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return false
	}
	_, err := cachespec.Load(file, cachespec.Options{})
	_, unreadable := errors.AsType[*os.PathError](err)
	return !unreadable && !errors.Is(err, cachespec.ErrNotCachespec)
}

func checkCachespec(file string, warnings io.Writer) (verdict string, err error) {
	spec, err := cachespec.Load(file, cachespec.Options{})
	if err != nil {
		return "", err
	}
	for _, w := range spec.Warnings {
		fmt.Fprintln(warnings, w)
	}
	policies := len(spec.Policies)
	for _, instance := range spec.Instances {
		policies += len(instance)
	}
	return fmt.Sprintf("ok as a cachespec (policies: %d, warnings: %d)", policies, len(spec.Warnings)), nil
}
