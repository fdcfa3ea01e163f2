package upstream

import (
	"errors"
	"io"
	"sync"
)

// maxReplay is how much of a request's body is kept to be sent again. An HTTP/2 origin that refuses
// a request has been sent no more than its window, which is 64 KiB unless it has chosen another.
// So this is usually enough for a body of any size.
const maxReplay = 128 << 10

var errBodyGone = errors.New("its body is too large to be sent again")

// replay keeps the start of a body while it streams, so that each try can read all of it.
type replay struct {
	// A transport may still be waiting for the visitor on behalf of an earlier try. The visitor may
	// be waiting for an answer, so that must not keep the next try from sending what there is.
	reading sync.Mutex
	source  io.Reader

	mu    sync.Mutex
	taken int64  // from source
	kept  []byte // all that has been taken, until that is past maxReplay
	end   error  // of source
}

// fromStart returns a reader of the whole body.
func (r *replay) fromStart() io.Reader { return &replayReader{replay: r} }

// isWhole reports whether another try can be made.
func (r *replay) isWhole() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.taken <= maxReplay
}

type replayReader struct {
	*replay
	offset int64
}

func (r *replayReader) Read(p []byte) (int, error) {
	if n, err := r.readKept(p); n > 0 || err != nil {
		return n, err
	}
	r.reading.Lock()
	defer r.reading.Unlock()
	if n, err := r.readKept(p); n > 0 || err != nil {
		return n, err
	}
	n, err := r.source.Read(p)
	r.keep(p[:n], err)
	r.offset += int64(n)
	return n, err
}

// readKept returns neither bytes nor an error if the source has to be read.
func (r *replayReader) readKept(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.offset == r.taken:
		return 0, r.end
	case r.taken > maxReplay:
		return 0, errBodyGone
	}
	n := copy(p, r.kept[r.offset:])
	r.offset += int64(n)
	return n, nil
}

func (r *replay) keep(p []byte, end error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken, r.end = r.taken+int64(len(p)), end
	if r.taken > maxReplay {
		r.kept = nil
	} else {
		r.kept = append(r.kept, p...)
	}
}
