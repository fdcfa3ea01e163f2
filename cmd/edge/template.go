package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"os"
	"path/filepath"
	"strings"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/textfile"
)

// readTemplate returns a file's bytes as they are, since that is how an origin sends them.
func readTemplate(file string) ([]byte, error) {
	opened, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	return readTemplateFrom(file, opened)
}

func readTemplateFrom(name string, r io.Reader) ([]byte, error) {
	source, err := readAtMost(name, r, config.Default().Limits.Template)
	if err == nil && textfile.WideEncoding(source) != nil {
		return nil, fmt.Errorf("%s:1:1: the text is UTF-16 or UTF-32, in which the proxy would find no ESI tag: save it as UTF-8", name)
	}
	return source, err
}

func readAtMost(name string, r io.Reader, limit config.Size) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err == nil && len(content) > int(limit) {
		err = fmt.Errorf("%s: larger than %v", name, limit)
	}
	return content, err
}

// typeOfFile names no charset: an extension does not tell it, and the file may. Without a known
// extension, a JSON object or array is taken for what it is.
func typeOfFile(file string, source []byte) string {
	mediaType, _, _ := strings.Cut(mime.TypeByExtension(filepath.Ext(file)), ";")
	if mediaType == "" && json.Valid(source) && bytes.IndexAny(bytes.TrimSpace(source), "{[") == 0 {
		return "application/json"
	}
	return mediaType
}

// parseTemplate reports in the form that editors and CI can jump to.
func parseTemplate(name string, source []byte, contentType string, warnings io.Writer) (*esi.Template, error) {
	template, err := esi.Parse(source, contentType)
	if syntax, ok := errors.AsType[*esi.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s:%d:%d: %s", name, syntax.Line, syntax.Column, syntax.Message)
	} else if err != nil {
		return nil, err
	}
	for _, w := range template.Warnings() {
		fmt.Fprintf(warnings, "%s:%d:%d: warning: %s\n", name, w.Line, w.Column, w.Message)
	}
	return template, nil
}
