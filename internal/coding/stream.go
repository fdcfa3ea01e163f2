package coding

import "bytes"

// deflateWindow is how far back a deflate block can refer.
const deflateWindow = 32 << 10

// GzipStream compresses a body piece by piece. It borrows an encoder for each piece, and between
// them keeps only the window, so a slow reader holds 32 KiB and not an encoder's megabyte.
// The zero value is at the start of a body.
type GzipStream struct {
	joiner Joiner
	window []byte
	begun  bool
}

// Next returns the compressed form of the next piece, which a reader can decode without waiting
// for more. Only the last piece gets the trailer, without which the stream is not valid.
func (s *GzipStream) Next(c *Codec, piece []byte, last bool) ([]byte, error) {
	form, err := c.encode(Gzip, s.window, [][]byte{piece}, false)
	if err != nil {
		return nil, err
	}
	var out [][]byte
	if !s.begun {
		out, s.begun = s.joiner.Begin(out), true
	}
	out = s.joiner.Deflated(out, form)
	if last {
		out = s.joiner.End(out)
	} else {
		s.slide(piece)
	}
	return bytes.Join(out, nil), nil
}

func (s *GzipStream) slide(piece []byte) {
	piece = piece[max(len(piece)-deflateWindow, 0):]
	kept := s.window[max(len(s.window)+len(piece)-deflateWindow, 0):]
	s.window = append(append(s.window[:0], kept...), piece...)
}
