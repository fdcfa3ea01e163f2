package config

// Parse reads and validates the text of a file.
func Parse(file string, text []byte) (*Config, error) {
	c := Default()
	if err := c.read(file, text); err != nil {
		return nil, err
	}
	return c, c.validate()
}

var ParseYAML = parseYAML
