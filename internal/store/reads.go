package store

import (
	"strings"

	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/wire"
)

// packReads ends a response's record, and takes no room unless its reads are reported.
func (h *Head) packReads(w *wire.Writer) {
	if h.Reads != nil {
		w.String(h.Reads.Lines)
		w.String(h.Reads.Label)
	}
}

// unpackReads copies its strings, since a counter outlives the copy that was read.
func (h *Head) unpackReads(r *wire.Reader) {
	if !r.More() || h.Place.Route == nil {
		return
	}
	h.Reads = &readcount.Counter{Destination: readcount.Destination{
		Host: strings.Clone(h.Place.Host), Origin: h.Place.Route.Origin.Name, Fingerprint: h.Place.Route.Fingerprint(),
		Lines: string(r.Bytes()),
	}}
	h.Reads.Label = string(r.Bytes())
	if h.Reads.Label == "" {
		h.Reads.URL = strings.Clone(h.Place.Name)
	}
}
