//go:build !unix

package socket

import "net"

// isQuiet cannot look into a socket on this platform, so it vouches for none.
func isQuiet(net.Conn) bool { return false }
