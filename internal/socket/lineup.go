package socket

import "runtime"

// With more processors, a yield wakes another thread and takes a lock that all of them share.
var hasOneProcessor = runtime.GOMAXPROCS(0) == 1

// LineUp lets the other goroutines that are ready get as far as their own writes, before the caller
// makes its own. Writes that follow each other closely find their receiver still awake, and waking it
// costs about as much as the write. It returns at once if nothing else is ready.
func LineUp() {
	if hasOneProcessor {
		runtime.Gosched()
	}
}
