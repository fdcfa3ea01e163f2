package engine

import (
	"os"

	"github.com/esi-edge/edge/internal/cold"
)

// CheckSpool warns if no temporary file can be written.
func (e *Engine) CheckSpool() {
	file, err := cold.Spill([]byte{0})
	if err != nil {
		e.warnOfSpool("no usable temporary directory", err)
		return
	}
	file.Close()
}

func (e *Engine) warnOfSpool(fault string, err error) {
	e.Logger.Warn(fault+": responses over 256 KiB wait in memory, and are not stored while they fill a quarter of cache_size",
		"directory", os.TempDir(), "error", err, "remedy", "set TMPDIR to a writable directory with room for limits.spool")
}

// holdUnspooled accounts for a body that has reached a size in memory because its temporary file
// has failed, and reports whether there was room for that.
func (f *Fill) holdUnspooled(size int64) (fits bool) {
	if size <= max(f.unspooled, LargeBody) {
		return true
	}
	err, large := f.stream.SpoolError(), &f.engine.large
	if err == nil {
		return true
	}
	// A known length is claimed at once, or many bodies would each get a part and none be stored.
	more := max(size, f.length) - f.unspooled
	all := large.unspooled.Add(more)
	large.spoolWarning.Do(func() { f.engine.warnOfSpool("cannot write a temporary file", err) })
	if all > large.cacheBytes/unspooledShare {
		large.unspooled.Add(-more)
		return false
	}
	f.unspooled += more
	return true
}

func (f *Fill) releaseSpool() {
	f.engine.large.spooled.Add(-f.spooled)
	f.engine.large.unspooled.Add(-f.unspooled)
}
