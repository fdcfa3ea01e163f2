package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/esi-edge/edge/internal/textfile"
)

// TokenVariable holds the admin token. There is no flag for it, since flags show in ps.
const TokenVariable = "EDGE_ADMIN_TOKEN"

// Sources is where a configuration comes from. A flag beats its variable, which beats the file.
type Sources struct {
	File   string
	Flags  map[string][]string
	Getenv func(string) string // nil for none
}

func (s *Sources) getenv(name string) string {
	if s.Getenv == nil {
		return ""
	}
	return s.Getenv(name)
}

func (s *Sources) gives(flag string) bool {
	return len(s.Flags[flag]) > 0 || s.getenv(Variable(flag)) != ""
}

// Load reads and validates a configuration. Faults in the file name their line.
func Load(s *Sources) (*Config, error) {
	c, err := load(s, true)
	if err != nil {
		return nil, err
	}
	if !c.HasOrigin() {
		return nil, UsageError{errors.New("no origin: give --origin URL, or a --config file that has one")}
	}
	if err := c.loadToken(s); err != nil {
		return nil, err
	}
	if err := c.checkPeer(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Config) loadToken(s *Sources) (err error) {
	variable, fileWins := s.getenv(TokenVariable), len(s.Flags["admin-token-file"]) > 0
	c.AdminToken, err = Token(variable, string(c.AdminTokenFile), fileWins)
	if err != nil && variable == "" {
		return c.Fault("admin_token_file", err)
	}
	return err
}

// Check validates a file by itself, and its token file. It may lack an origin, which a
// flag can add.
func Check(file string) (*Config, error) {
	s := &Sources{File: file}
	c, err := load(s, false)
	if err != nil {
		return nil, err
	}
	return c, c.loadToken(s)
}

// HasOrigin reports whether there is anything to serve.
func (c *Config) HasOrigin() bool { return c.Origin != nil || len(c.Sites) > 0 }

func load(s *Sources, skipsTests bool) (*Config, error) {
	c := Default()
	c.skipsTests = skipsTests
	if s.File != "" {
		if err := c.readFile(s.File); err != nil {
			return nil, err
		}
	}
	_, inFile := c.places[&c.OriginTimeout]
	c.choseOriginTimeout = inFile || s.gives("origin-timeout")
	for _, option := range Options() {
		if err := option.apply(c, s); err != nil {
			return nil, err
		}
	}
	c.defaultForDomains(s)
	return c, c.validate()
}

// Token returns the admin token from a variable's value or from a file, or "" if there is neither.
func Token(variable, file string, fileWins bool) (string, error) {
	source, token := TokenVariable, variable
	if file != "" && (fileWins || variable == "") {
		text, err := textfile.Read(file)
		if err != nil {
			return "", fmt.Errorf("reading the admin token: %w", err)
		}
		source, token = file, string(text)
	} else if variable == "" {
		return "", nil
	}
	words := strings.Fields(token)
	if len(words) == 0 {
		return "", fmt.Errorf("%s: the admin token is empty", source)
	}
	if len(words) > 1 || strings.ContainsFunc(words[0], func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", fmt.Errorf("%s: the admin token must be one word of printable ASCII", source)
	}
	return words[0], nil
}
