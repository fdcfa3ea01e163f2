//go:build !unix

package handover

import (
	"errors"
	"os"
	"syscall"
)

// Signal asks for an upgrade. This system has no such signal, so it never comes.
const Signal = syscall.Signal(-1)

func newLinkEnds() (*Link, []*os.File, error) { return nil, nil, errors.ErrUnsupported }

func duplicate(syscall.Conn) (*os.File, error) { return nil, errors.ErrUnsupported }
