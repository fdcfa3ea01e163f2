//go:build !linux

package handover

import "syscall"

func successorAttributes() *syscall.SysProcAttr { return nil }
