package coding

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
	brotli "github.com/molecule-man/go-brrr"
)

// ErrCorrupt is wrapped by the error for a body that is not in its stated coding.
var ErrCorrupt = errors.New("the body does not match its Content-Encoding")

// ErrBomb is wrapped beside [ErrCorrupt] for a body that would take hours to decode. Gzip cannot
// expand by more than 1,032 times, but a kilobyte of brotli can make gigabytes.
var ErrBomb = errors.New("the body decodes to more than 256 MiB, and to more than 2,048 times its size")

const (
	harmlessBytes = 256 << 20
	maxExpansion  = 2048
)

// Decode returns a reader of body's content. Closing it closes body.
func (c *Codec) Decode(coding Coding, body io.ReadCloser) io.ReadCloser {
	if coding == Identity {
		return body
	}
	return &decoder{codec: c, coding: coding, source: source{body: body}}
}

// Verify returns a reader of body as it is, which fails instead of ending if body does
// not decode. If the length is known, a corrupt body's last bytes are withheld. The
// content's length is added up in decoded.
func (c *Codec) Verify(coding Coding, body io.ReadCloser, length int64, decoded *int64) io.ReadCloser {
	if coding == Identity || coding == Unknown {
		return body
	}
	v := &verifier{length: length, decoded: decoded, discard: make([]byte, 16<<10)}
	v.decoder = decoder{codec: c, coding: coding, source: source{body: body, copy: &v.pending}}
	return v
}

// source remembers whether a failure was the body's or the decoder's.
type source struct {
	body  io.ReadCloser
	copy  *bytes.Buffer
	count int64
	err   error
}

// maxWithoutOutput bounds what a verifier holds while its decoder yields nothing.
const maxWithoutOutput = 4 << 20

func (s *source) Read(p []byte) (int, error) {
	if s.copy != nil && s.copy.Len() > maxWithoutOutput {
		return 0, errors.New("it decodes to nothing")
	}
	n, err := s.body.Read(p)
	s.count += int64(n)
	if s.copy != nil {
		s.copy.Write(p[:n])
	}
	if err != nil && err != io.EOF {
		s.err = err
	}
	return n, err
}

type decoder struct {
	codec   *Codec
	coding  Coding
	source  source
	content io.Reader
	decoded int64
	release func()
	err     error
}

func (d *decoder) Read(p []byte) (n int, err error) {
	if d.err != nil {
		return 0, d.err
	}
	if d.content == nil {
		err = d.open()
	}
	if err == nil {
		n, err = d.content.Read(p)
	}
	d.decoded += int64(n)
	if d.decoded > max(harmlessBytes, maxExpansion*d.source.count) {
		err = ErrBomb
	}
	if err != nil {
		d.err = d.explain(err)
	}
	return n, d.err
}

func (d *decoder) explain(err error) error {
	if errors.Is(err, io.EOF) {
		// Brotli ends by itself, and would leave a cut after that point unnoticed.
		if extra, _ := io.CopyN(io.Discard, &d.source, 1); extra > 0 {
			err = errTrailingBytes
		}
	}
	switch {
	case d.source.err != nil:
		return d.source.err
	case errors.Is(err, io.EOF), d.source.count == 0: // servers label empty bodies too
		return io.EOF
	}
	return fmt.Errorf("%w (%s): %w", ErrCorrupt, d.coding, err)
}

func (d *decoder) open() error {
	switch d.coding {
	case Gzip:
		r, ok := d.codec.gzipReaders.Get().(*gunzipper)
		if !ok {
			r = new(gunzipper)
		}
		d.content, d.release = r, func() { d.codec.gzipReaders.Put(r) }
		return r.reset(&d.source)
	case Brotli:
		r := brotli.NewReader(&d.source)
		d.content, d.release = r, func() { r.Close() }
		return nil
	case Zstd:
		r, err := zstd.NewReader(&d.source, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(zstdWindow))
		if err == nil {
			d.content, d.release = r, r.Close
		}
		return err
	default:
		d.source.err = fmt.Errorf("%w: the edge decodes only gzip, br and zstd", ErrCorrupt)
		return d.source.err
	}
}

func (d *decoder) Close() error {
	if d.release != nil {
		d.release()
	}
	d.release, d.err = nil, io.ErrClosedPipe
	return d.source.body.Close()
}

type verifier struct {
	decoder decoder
	pending bytes.Buffer // read by the decoder, and not yet by our reader
	discard []byte
	length  int64
	decoded *int64
	err     error
}

func (v *verifier) Read(p []byte) (int, error) {
	for v.err == nil && (v.pending.Len() == 0 || v.decoder.source.count == v.length) {
		var n int
		n, v.err = v.decoder.Read(v.discard)
		*v.decoded += int64(n)
	}
	// The body's own failure may wrap io.EOF, and is no clean end for that.
	failed := v.err != nil && (v.decoder.source.err != nil || !errors.Is(v.err, io.EOF))
	if v.pending.Len() == 0 || failed {
		return 0, v.err
	}
	return v.pending.Read(p)
}

func (v *verifier) Close() error { return v.decoder.Close() }
