//go:build !unix

package listener

// hungUp cannot detect a closed peer on this platform. The next write fails instead.
func hungUp(uintptr) bool { return false }
