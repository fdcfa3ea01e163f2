//go:build !linux

package listener

// backlog cannot see into the socket on this platform.
func backlog(uintptr) int { return 0 }
