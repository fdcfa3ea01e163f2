package store

import (
	"bytes"
	"cmp"

	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/wire"
)

// PackForPeer writes a stored head for another node, without its place and its counter of reads.
func (h *Head) PackForPeer(w *wire.Writer) {
	h.pack(w)
	w.String(string(h.Cookies))
}

// UnpackFromPeer reads what [Head.PackForPeer] wrote. The head keeps no memory of the message.
func UnpackFromPeer(packed []byte) (*Head, error) {
	h, r := new(Head), new(wire.NewReader(bytes.Clone(packed)))
	h.unpack(r)
	h.Unpacked, h.Cookies = false, route.CookieNote(view(r))
	if !h.isSound() || h.Status < 200 || h.Status > 999 {
		return nil, cmp.Or(r.Err(), errUnsound)
	}
	return h, r.Err()
}
