package handover

import (
	"log/slog"
	"strconv"
	"strings"

	"github.com/coreos/go-systemd/v22/daemon"
)

const notifyVariable = "NOTIFY_SOCKET"

// Systemd tells the service manager what the process is doing, if that wants to know. The package's
// maintainer script reads the status, so its first word must stay.
type Systemd struct{ Logger *slog.Logger }

// Serving says that the process accepts visitors.
func (s Systemd) Serving() { s.notify(daemon.SdNotifyReady, "STATUS=serving") }

// Reloading must be followed by Serving or by Failed.
func (s Systemd) Reloading() {
	s.notify(daemon.SdNotifyReloading, strings.TrimSpace(daemon.SdNotifyMonotonicUsec()), "STATUS=reloading")
}

// Upgrading must be followed by ReplacedBy or by Failed.
func (s Systemd) Upgrading() { s.notify("STATUS=upgrading") }

// ReplacedBy makes another process the service's main one. This one must say no more.
func (s Systemd) ReplacedBy(pid int) { s.notify("STATUS=serving", "MAINPID="+strconv.Itoa(pid)) }

// Failed says that the process goes on as it was, after a reload or an upgrade.
func (s Systemd) Failed(what string, err error) {
	s.notify(daemon.SdNotifyReady, "STATUS=failed to "+what+", and serving as before: "+strings.Join(strings.Fields(err.Error()), " "))
}

// Stopping says that the process is shutting down.
func (s Systemd) Stopping() { s.notify(daemon.SdNotifyStopping, "STATUS=stopping") }

func (s Systemd) notify(lines ...string) {
	if _, err := daemon.SdNotify(false, strings.Join(lines, "\n")); err != nil {
		s.Logger.Warn("cannot notify systemd", "error", err)
	}
}
