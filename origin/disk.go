package origin

// diskPacker keeps pages and command results on disk.
type diskPacker struct{ results *store[any] }

// Scheme keeps an entry with an inactivity limit off the disk, since its last use is not written.
func (p diskPacker) Scheme(c *cell[any]) string {
	if c.memoryOnly || c.inactivity > 0 || !c.form.isPortable() {
		return ""
	}
	return p.results.cache.scheme
}

func (diskPacker) Pack(c *cell[any]) (summary, body []byte, err error) {
	body, err = c.pack()
	return c.place.pack(), body, err
}

func (p diskPacker) Unpack(_ string, summary, body []byte) (*cell[any], int64, error) {
	c, size, err := p.results.unpack(summary, body)
	if err != nil {
		return nil, 0, err
	}
	return c, c.overhead() + size, nil
}

func (diskPacker) Summarize(_ string, summary []byte) (c *cell[any], err error) {
	c = &cell[any]{}
	c.place, err = unpackPlace(summary)
	return c, err
}
