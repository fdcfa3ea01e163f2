package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/textfile"
)

// Position is a line of a file. The zero value means that a setting came from elsewhere.
type Position struct {
	File string
	Line int
}

func (p *Position) setPosition(at Position) { *p = at }

// fault returns an error that starts with the position, if there is one.
func (p Position) fault(message string) error {
	if p.File == "" {
		return UsageError{errors.New(message)}
	}
	return fmt.Errorf("%s:%d: %s", p.File, p.Line, message)
}

// Fault returns an error that starts with the position.
func (p Position) Fault(err error) error { return p.fault(err.Error()) }

func (c *Config) readFile(file string) error {
	text, err := textfile.Read(file)
	if err != nil {
		return err
	}
	return c.read(file, text)
}

func (c *Config) read(file string, text []byte) error {
	root, err := parseYAML(file, text)
	if err != nil || root == nil {
		return err
	}
	c.places = map[any]Position{}
	d := decoder{file: file, source: string(text), places: c.places, skipsTests: c.skipsTests}
	d.value(root, reflect.ValueOf(c).Elem(), "the file")
	return errors.Join(d.faults...)
}

// field returns the address of a top-level key's field, or nil.
func (c *Config) field(key string) any {
	index := fieldsOf(reflect.TypeFor[Config]())[key]
	if index == nil {
		return nil
	}
	return reflect.ValueOf(c).Elem().FieldByIndex(index).Addr().Interface()
}

// Fault returns an error that names the line of a top-level key, if the file gave it.
func (c *Config) Fault(key string, err error) error {
	if at, ok := c.places[c.field(key)]; ok {
		return at.fault(err.Error())
	}
	return err
}

// Reject is like Fault, for a value that cannot be used. If the value came from a flag or a variable
// the error is a [UsageError], unless it names a file: then the fault is in that file.
func (c *Config) Reject(key string, err error) error {
	if _, isFile := c.field(key).(*Path); isFile {
		return c.Fault(key, err)
	}
	return c.places[c.field(key)].fault(err.Error())
}

// parseYAML returns the file's one document, or nil if it is empty.
func parseYAML(file string, text []byte) (*yaml.Node, error) {
	all, err := documents(text)
	switch {
	case err != nil:
		return nil, syntaxFault(file, text, err)
	case len(all) > 1:
		return nil, Position{file, all[1].Line}.fault("a second document starts here, but the file may contain only one: remove the ---")
	case len(all) == 1:
		return all[0].Content[0], nil
	}
	return nil, nil
}

// documents returns those that are not empty.
func documents(text []byte) (all []*yaml.Node, err error) {
	for parser := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := parser.Decode(&document); {
		case errors.Is(err, io.EOF):
			return all, nil
		case err != nil:
			return nil, err
		case !isNull(document.Content[0]):
			all = append(all, &document)
		}
	}
}
