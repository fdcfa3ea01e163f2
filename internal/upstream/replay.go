package upstream

import (
	"errors"
	"io"
	"sync"
)

const (
	// maxReplay is how much of a request's body is kept to be sent again. An HTTP/2 origin that refuses
	// a request has been sent no more than its window, which is 64 KiB unless it has chosen another.
	// So this is usually enough for a body of any size.
	maxReplay = 128 << 10
	// maxReadAhead keeps a transport from taking much more of a body than that window lets it send.
	maxReadAhead = 32 << 10
)

var errBodyGone = errors.New("its body is too large to be sent again")

// replay keeps the start of a body while it streams, so that each try can read all of it.
type replay struct {
	mu     sync.Mutex // a transport may still be reading for an earlier try
	source io.Reader
	taken  int64  // from source
	kept   []byte // all that has been taken, until that is past maxReplay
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

func (r *replayReader) Read(p []byte) (n int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p = p[:min(len(p), maxReadAhead)]
	switch {
	case r.offset == r.taken:
		n, err = r.source.Read(p)
		r.keep(p[:n])
	case r.taken > maxReplay:
		err = errBodyGone
	default:
		n = copy(p, r.kept[r.offset:])
	}
	r.offset += int64(n)
	return n, err
}

func (r *replay) keep(p []byte) {
	r.taken += int64(len(p))
	if r.taken > maxReplay {
		r.kept = nil
	} else {
		r.kept = append(r.kept, p...)
	}
}
