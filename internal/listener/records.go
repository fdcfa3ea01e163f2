package listener

import (
	"bufio"
	"cmp"
	"io"
	"sync"
)

// crypto/tls makes a record of each write, and a system call for each record. So slices are joined
// above it, and records beneath it. The buffers are borrowed, since most connections are idle.
var (
	sliceJoiners  = joiners(16 << 10)
	recordJoiners = joiners(64 << 10)
)

func joiners(size int) *sync.Pool {
	return &sync.Pool{New: func() any { return bufio.NewWriterSize(nil, size) }}
}

func borrow(pool *sync.Pool, to io.Writer) *bufio.Writer {
	joiner := pool.Get().(*bufio.Writer)
	joiner.Reset(to)
	return joiner
}

// giveBack flushes a joiner, which also reports an error from any earlier write.
func giveBack(pool *sync.Pool, joiner *bufio.Writer) error {
	err := joiner.Flush()
	joiner.Reset(nil)
	pool.Put(joiner)
	return err
}

func (c *Conn) writeRecords(slices [][]byte) (err error) {
	c.wire.hold()
	if len(slices) == 1 {
		_, err = c.tls.Write(slices[0])
	} else {
		joiner := borrow(sliceJoiners, c.tls)
		for _, slice := range slices {
			_, _ = joiner.Write(slice)
		}
		err = giveBack(sliceJoiners, joiner)
	}
	return cmp.Or(c.wire.release(), err)
}

func (w *wire) hold() {
	w.writing.Lock()
	defer w.writing.Unlock()
	w.held = borrow(recordJoiners, w.Conn)
}

func (w *wire) release() error {
	w.writing.Lock()
	defer w.writing.Unlock()
	held := w.held
	w.held = nil
	return giveBack(recordJoiners, held)
}

func (w *wire) Write(p []byte) (int, error) {
	w.writing.Lock()
	defer w.writing.Unlock()
	if w.held != nil {
		return w.held.Write(p)
	}
	return w.Conn.Write(p)
}
