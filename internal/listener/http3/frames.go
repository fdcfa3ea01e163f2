package http3

import (
	"errors"
	"io"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

// The types of frames (RFC 9114, 7.2).
const (
	dataFrame       = 0x00
	headersFrame    = 0x01
	cancelPushFrame = 0x03
	settingsFrame   = 0x04
	goAwayFrame     = 0x07
	maxPushIDFrame  = 0x0d
	// meaninglessFrame is one of those that are reserved to be ignored.
	meaninglessFrame = 0x21
)

// isDefined reports whether a frame is an error where it is not expected. Others are skipped. The
// numbers include those that only HTTP/2 uses.
func isDefined(frame uint64) bool { return frame <= 0x09 || frame == maxPushIDFrame }

// The codes of errors (RFC 9114, 8.1 and RFC 9204, 6).
const (
	noError              = 0x100
	internalError        = 0x102
	streamCreationError  = 0x103
	closedCriticalStream = 0x104
	frameUnexpected      = 0x105
	frameError           = 0x106
	missingSettings      = 0x10a
	requestRejected      = 0x10b
	requestCancelled     = 0x10c
	requestIncomplete    = 0x10d
	messageError         = 0x10e
	decompressionFailed  = 0x200
)

// violation is an error that ends the connection.
type violation struct {
	code   quic.ApplicationErrorCode
	reason string
}

func (v violation) Error() string { return v.reason }

var (
	errUnexpectedFrame = violation{frameUnexpected, "a frame is out of place"}
	errTruncatedFrame  = violation{frameError, "a stream ends within a frame"}
)

func appendFrameHead(dst []byte, frame uint64, length int) []byte {
	return quicvarint.Append(quicvarint.Append(dst, frame), uint64(length))
}

// frameReader reads the frames of a stream. Read returns the payload of the current one.
type frameReader struct {
	stream io.Reader
	left   uint64 // of the payload
	ended  bool   // the stream's end has been seen
	one    [1]byte
}

// next goes on to the next frame whose type is defined. It returns [io.EOF] if there is none.
func (r *frameReader) next() (frame uint64, err error) {
	for {
		frame, err = r.nextOfAnyType()
		if err != nil || isDefined(frame) {
			return frame, err
		}
	}
}

func (r *frameReader) nextOfAnyType() (frame uint64, err error) {
	if r.left > 0 {
		if _, err := io.Copy(io.Discard, r); err != nil {
			return 0, err
		}
	}
	if frame, err = r.number(); err != nil {
		return 0, err
	}
	r.left, err = r.number()
	return frame, withinFrame(err)
}

// number reads an integer of variable length (RFC 9000, 16). quicvarint would report [io.EOF] within one too.
func (r *frameReader) number() (uint64, error) {
	if _, err := r.fill(r.one[:]); err != nil {
		return 0, err
	}
	value := uint64(r.one[0] & 0x3f)
	for range 1<<(r.one[0]>>6) - 1 {
		if _, err := r.fill(r.one[:]); err != nil {
			return 0, withinFrame(err)
		}
		value = value<<8 | uint64(r.one[0])
	}
	return value, nil
}

// fill reads at least one byte, or fails.
func (r *frameReader) fill(p []byte) (n int, err error) {
	for n == 0 && err == nil {
		n, err = r.stream.Read(p)
	}
	r.ended = errors.Is(err, io.EOF)
	if n > 0 {
		return n, nil // the next read fails again
	}
	return 0, err
}

func (r *frameReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	if len(p) == 0 {
		return 0, nil
	}
	n, err := r.fill(p[:min(uint64(len(p)), r.left)])
	r.left -= uint64(n)
	return n, withinFrame(err)
}

// maxTrustedLength is the largest payload that gets its memory before it has arrived.
const maxTrustedLength = 4 << 10

// payload returns the rest of the current frame.
func (r *frameReader) payload() ([]byte, error) {
	if r.left > maxTrustedLength {
		return io.ReadAll(r)
	}
	payload := make([]byte, r.left)
	_, err := io.ReadFull(r, payload)
	return payload, err
}

func withinFrame(err error) error {
	if errors.Is(err, io.EOF) {
		return errTruncatedFrame
	}
	return err
}
