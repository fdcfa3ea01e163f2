package handover

import (
	"os"
	"syscall"
)

// successorAttributes makes the new process a child of systemd, and not of this one. systemd neither
// notices the crash of a main process that it has not started, nor waits for it to stop: it kills it at once.
func successorAttributes() *syscall.SysProcAttr {
	if os.Getenv(notifyVariable) == "" {
		return nil
	}
	return &syscall.SysProcAttr{Cloneflags: syscall.CLONE_PARENT}
}
