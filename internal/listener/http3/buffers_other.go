//go:build !unix

package http3

import (
	"errors"
	"net"
)

func smallerBuffer(*net.UDPConn) (int, error) { return 0, errors.ErrUnsupported }
