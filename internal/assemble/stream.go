package assemble

import (
	"context"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
)

// BeginStream prepares a page whose parts are not all known, and returns the coding to try.
// Any of them may turn out private, or fail, so its policy is the strictest there is.
func (p *Page) BeginStream(accept coding.Accept) coding.Coding {
	p.policy = httpcache.Downstream{Private: true, NoStore: true, NoTransform: p.Documents[0].Object.Downstream.NoTransform}
	if p.policy.NoTransform {
		return coding.Identity
	}
	return accept.Best(coding.Gzip)
}

// AppendStreamed appends the slices for the current Pieces, with the start of the body if
// they are the first, and its end if they are the last.
func (p *Page) AppendStreamed(ctx context.Context, out [][]byte, c coding.Coding, first, last bool,
	encodings *store.Encodings, now time.Time,
) ([][]byte, error) {
	if c == coding.Identity {
		return p.appendPieces(out, run{0, len(p.Pieces)}), nil
	}
	p.describe()
	if first {
		out = p.joiner.Begin(out)
	}
	out, err := p.appendDeflated(ctx, out, encodings, now)
	if last {
		return p.joiner.End(out), err
	}
	return p.joiner.Sync(out), err
}
