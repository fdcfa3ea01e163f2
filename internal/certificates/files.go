package certificates

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/textfile"
)

// recheckInterval is how often a handshake looks whether the files have changed.
const recheckInterval = time.Second

// A filePair is a certificate and its key in two files, which it follows when they are renewed.
type filePair struct {
	identity
	certFile, keyFile string
	logger            *slog.Logger
	loaded            atomic.Pointer[tls.Certificate]

	checking sync.Mutex
	checked  time.Time
	version  string // of the files when they were last tried
}

// filesVersion goes by content: a renewed key has the size of the old one, and may have its time.
func (f *filePair) filesVersion() (version string) {
	for _, name := range []string{f.certFile, f.keyFile} {
		text, err := textfile.Read(name)
		version += fmt.Sprintln(sha256.Sum256(text), err)
	}
	return version
}

func (f *filePair) load() *fileError {
	f.version, f.checked = f.filesVersion(), time.Now()
	loaded, err := readPair(f.certFile, f.keyFile)
	if err == nil {
		f.loaded.Store(loaded)
	}
	return err
}

// get returns nil for a nil pair. No handshake waits while another reads the files.
func (f *filePair) get() *tls.Certificate {
	if f == nil {
		return nil
	}
	if f.checking.TryLock() {
		defer f.checking.Unlock()
		f.recheck()
	}
	return f.loaded.Load()
}

func (f *filePair) recheck() {
	if time.Since(f.checked) < recheckInterval {
		return
	}
	f.checked = time.Now()
	if f.filesVersion() == f.version {
		return
	}
	// A renewal writes two files, and may be caught between them.
	if err := f.load(); err != nil {
		f.logger.Warn("keeping the old TLS certificate", "error", err)
	} else {
		f.logger.Info("TLS certificate reloaded", "file", f.certFile, "expires", f.loaded.Load().Leaf.NotAfter)
	}
}
