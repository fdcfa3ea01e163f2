//go:build !unix

package socket

import "net"

// CanLook is true where it can be seen whether a socket is quiet.
const CanLook = false

// isQuiet cannot look into a socket on this platform, so it vouches for none.
func isQuiet(net.Conn) bool { return false }
