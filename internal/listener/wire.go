package listener

import (
	"bufio"
	"net"
	"slices"
	"strings"
	"sync"
)

// wire is a connection's bytes as they are on the network, so beneath any TLS.
type wire struct {
	net.Conn
	owner      *Conn
	peeked     []byte
	beforeRead func()

	writing sync.Mutex // TLS may also write while it reads
	held    *bufio.Writer
}

func (w *wire) Read(p []byte) (int, error) {
	if w.peeked != nil {
		n := copy(p, w.peeked)
		w.peeked = w.peeked[n:]
		if len(w.peeked) == 0 {
			w.peeked = nil
		}
		return n, nil
	}
	if w.beforeRead != nil {
		w.beforeRead()
	}
	return w.Conn.Read(p)
}

// Close releases the connection's slot, whichever layer is closed.
func (w *wire) Close() error {
	w.owner.Cut()
	return nil
}

// peekSize is enough for most requests, which then cost no second read.
const peekSize = 2 << 10

// startsWith reads as much as it takes to tell. Later reads get those bytes again.
func (w *wire) startsWith(preface string) bool {
	for {
		known := min(len(w.peeked), len(preface))
		if !strings.HasPrefix(preface, string(w.peeked[:known])) {
			return false
		}
		if known == len(preface) {
			return true
		}
		more := slices.Grow(w.peeked, peekSize)
		n, err := w.Conn.Read(more[len(more):cap(more)])
		if err != nil {
			return false // the next read fails too
		}
		w.peeked = more[:len(more)+n]
	}
}
