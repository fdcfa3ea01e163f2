package fragcache

import (
	"fmt"
	"os"

	"github.com/esi-edge/edge/internal/cold"
)

// ringMemory is how much of a stream is held in memory. The rest waits in an
// unlinked temporary file: many large fills at once, or one that proves too large to
// store, must not take memory that the cache's bound does not count.
const ringMemory = cold.SpillBytes

// ring holds the last size bytes of a stream, each at its offset modulo size.
type ring struct {
	size int64
	// The first filed positions are in the file, and the rest in memory.
	filed  int64
	file   *os.File
	memory []byte
	// fault is why the file could not be made, or could not grow.
	fault error
}

func newRing(size, expected int64) ring {
	r := ring{size: size}
	if expected > 0 && expected <= ringMemory {
		r.memory = make([]byte, 0, expected)
	}
	return r
}

func (r *ring) write(p []byte, offset int64) error {
	if r.file == nil && r.fault == nil && min(offset+int64(len(p)), r.size) > ringMemory {
		r.fault = r.moveToFile()
	}
	return r.span(p, offset, func(p []byte, at int64) error {
		if at < r.filed {
			_, err := r.file.WriteAt(p, at)
			return err
		}
		if r.file != nil && r.fault == nil {
			// A full disk must not cut the response.
			_, r.fault = r.file.WriteAt(p, at)
			if r.fault == nil {
				r.filed += int64(len(p))
				return nil
			}
		}
		overwritten := copy(r.memory[at-r.filed:], p)
		r.memory = append(r.memory, p[overwritten:]...)
		return nil
	})
}

func (r *ring) read(p []byte, offset int64) error {
	return r.span(p, offset, func(p []byte, at int64) error {
		if at < r.filed {
			_, err := r.file.ReadAt(p, at)
			return err
		}
		copy(p, r.memory[at-r.filed:])
		return nil
	})
}

// span applies transfer to p in pieces, cut where the file ends and where p wraps around.
func (r *ring) span(p []byte, offset int64, transfer func(p []byte, at int64) error) error {
	for len(p) > 0 {
		at, end := offset%r.size, r.size
		if at < r.filed {
			end = r.filed
		}
		n := min(int64(len(p)), end-at)
		if err := transfer(p[:n], at); err != nil {
			return fmt.Errorf("fragcache: spooling a fill: %w", err)
		}
		p, offset = p[n:], offset+n
	}
	return nil
}

func (r *ring) moveToFile() error {
	file, err := cold.Spill(r.memory)
	if err == nil {
		r.file, r.filed, r.memory = file, int64(len(r.memory)), nil
	}
	return err
}

// consolidate returns the first n bytes in a slice with no room to spare. Readers of a file
// stay on it, so that slow ones do not keep the slice in memory.
func (r *ring) consolidate(n int64) ([]byte, error) {
	if r.file == nil && int64(cap(r.memory)) == n {
		return r.memory, nil
	}
	exact := make([]byte, n)
	if err := r.read(exact, 0); err != nil {
		return nil, err
	}
	if r.file == nil {
		r.memory = exact
	}
	return exact, nil
}

// closeFile frees the disk. Reads that come after it fail.
func (r *ring) closeFile() {
	if r.file != nil {
		r.file.Close()
	}
}
