package assemble

import (
	"context"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/store"
)

// minDeflated is the length below which a run between others is sent uncompressed:
// what deflate would save is less than remembering it would cost.
const minDeflated = 192

// Coding returns the visitor's favourite among the codings that the page can have.
// Only gzip can be joined, so the others need a page that is shared throughout.
func (p *Page) Coding(accept coding.Accept) coding.Coding {
	switch {
	case p.policy.NoTransform, p.length < store.MinRecoded:
		return coding.Identity
	case p.allShared:
		return accept.Best(coding.Brotli)
	}
	return accept.Best(coding.Gzip)
}

// Length returns the length of the Pieces, uncompressed.
func (p *Page) Length() int64 { return p.length }

// AppendBody appends the body's slices, in a coding that Coding allows. They are valid
// until the page is reused.
func (p *Page) AppendBody(ctx context.Context, out [][]byte, c coding.Coding, encodings *store.Encodings, now time.Time) ([][]byte, error) {
	whole := run{0, len(p.Pieces)}
	switch c {
	case coding.Identity:
		return p.appendPieces(out, whole), nil
	case coding.Gzip:
		out, err := p.appendDeflated(ctx, p.joiner.Begin(out), encodings, now)
		return p.joiner.End(out), err
	default:
		form, err := p.encode(ctx, whole, c, encodings, now)
		if err != nil {
			return out, err
		}
		return append(out, form.Bytes), nil
	}
}

// A run is the pieces from..to-1, which may share a compression window: all are shared,
// or all are one part's own text. A computed value stands alone. So nothing that another
// visitor chose is ever compressed together with this visitor's secrets.
type run struct{ from, to int }

func (p *Page) runAt(from int) (r run, compressible int) {
	if p.Pieces[from].Offset == esi.Computed {
		return run{from, from + 1}, 0
	}
	first := p.Pieces[from].Document
	shared := p.Documents[first].isShared()
	r = run{from, from}
	for ; r.to < len(p.Pieces); r.to++ {
		piece := &p.Pieces[r.to]
		if piece.Offset == esi.Computed || piece.Document != first && (!shared || !p.Documents[piece.Document].isShared()) {
			break
		}
		compressible += len(piece.Bytes)
		if piece.Offset < esi.Computed {
			compressible += p.stretchOf(piece).length
		}
	}
	return r, compressible
}

func (p *Page) appendDeflated(ctx context.Context, out [][]byte, encodings *store.Encodings, now time.Time) ([][]byte, error) {
	for from := 0; from < len(p.Pieces); {
		r, compressible := p.runAt(from)
		from = r.to
		if compressible < minDeflated {
			for i := r.from; i < r.to; i++ {
				if s := p.stretchOf(&p.Pieces[i]); s != nil {
					for _, bytes := range s.pieces {
						out = p.joiner.Stored(out, bytes)
					}
				}
				out = p.joiner.Stored(out, p.Pieces[i].Bytes)
			}
			continue
		}
		form, err := p.encode(ctx, r, coding.Gzip, encodings, now)
		if err != nil {
			return out, err
		}
		out = p.joiner.Deflated(out, form)
	}
	return out, nil
}

func (p *Page) encode(ctx context.Context, r run, c coding.Coding, encodings *store.Encodings, now time.Time) (*coding.Encoded, error) {
	if !p.Documents[p.Pieces[r.from].Document].Object.Shared {
		return encodings.EncodeOnce(c, p.appendPieces(nil, r))
	}
	p.key = store.AppendEncodingKey(p.key[:0], c, p.describing(r))
	if form := encodings.Recall(p.key, now); form != nil {
		return form, nil
	}
	var parents []*store.Entry
	for _, piece := range p.Pieces[r.from:r.to] {
		if s := p.stretchOf(&piece); s != nil {
			parents = append(parents, s.sources...)
		} else {
			parents = append(parents, p.Documents[piece.Document].Entry)
		}
	}
	return encodings.Remember(ctx, p.key, parents, now, func() (*coding.Encoded, error) {
		return encodings.Encode(c, p.appendPieces(nil, r))
	})
}

// describing returns the part of the description that is about a run.
func (p *Page) describing(r run) []byte {
	if r.from == 0 {
		return p.description[:p.ends[r.to-1]]
	}
	return p.description[p.ends[r.from-1]:p.ends[r.to-1]]
}

func (p *Page) appendPieces(out [][]byte, r run) [][]byte {
	for i := r.from; i < r.to; i++ {
		if s := p.stretchOf(&p.Pieces[i]); s != nil {
			out = append(out, s.pieces...)
		} else {
			out = append(out, p.Pieces[i].Bytes)
		}
	}
	return out
}
