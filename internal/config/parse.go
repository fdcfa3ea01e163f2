package config

// CheckText is [Check] for a configuration that is in no file yet. Its faults carry the name.
func CheckText(name string, text []byte) (*Config, error) {
	c := Default()
	if err := c.read(name, text); err != nil {
		return nil, err
	}
	return c, c.validate()
}
