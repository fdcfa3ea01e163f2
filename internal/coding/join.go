package coding

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"math/bits"
)

// Joiner makes one gzip stream of pieces that were deflated apart, copying none of
// them. Its methods append to a list of byte slices, which stays valid until Begin.
type Joiner struct {
	framing   []byte
	crc, size uint32
}

// Whole appends a body that was encoded in one piece, in any coding.
func (j *Joiner) Whole(out [][]byte, c Coding, e *Encoded) [][]byte {
	if c != Gzip {
		return append(out, e.Bytes)
	}
	return j.End(j.Deflated(j.Begin(out), e))
}

// Begin appends the gzip header.
func (j *Joiner) Begin(out [][]byte) [][]byte {
	j.framing, j.crc, j.size = j.framing[:0], 0, 0
	return j.frame(out, 0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff)
}

// Deflated appends what [Codec.Encode] made for Gzip.
func (j *Joiner) Deflated(out [][]byte, e *Encoded) [][]byte {
	j.crc = crcMultiply(e.shift, j.crc) ^ e.crc
	j.size += e.size
	return append(out, e.Bytes)
}

// Stored appends bytes without compressing them.
func (j *Joiner) Stored(out [][]byte, plain []byte) [][]byte {
	j.crc = crc32.Update(j.crc, crc32.IEEETable, plain)
	j.size += uint32(len(plain))
	for len(plain) > 0 {
		n := min(len(plain), math.MaxUint16)
		out = append(j.frame(out, 0, byte(n), byte(n>>8), ^byte(n), ^byte(n>>8)), plain[:n])
		plain = plain[n:]
	}
	return out
}

// Sync appends an empty block. Some decoders give out what they have only on meeting one.
func (j *Joiner) Sync(out [][]byte) [][]byte { return j.frame(out, 0, 0, 0, 0xff, 0xff) }

// End appends an empty final block and the trailer.
func (j *Joiner) End(out [][]byte) [][]byte {
	trailer := [10]byte{3, 0}
	binary.LittleEndian.PutUint32(trailer[2:], j.crc)
	binary.LittleEndian.PutUint32(trailer[6:], j.size)
	return j.frame(out, trailer[:]...)
}

func (j *Joiner) frame(out [][]byte, bytes ...byte) [][]byte {
	start := len(j.framing)
	j.framing = append(j.framing, bytes...)
	return append(out, j.framing[start:])
}

// A CRC is the remainder of a polynomial over GF(2), so the CRC of A followed by B is
// crc(A)·x^(8·len(B)) + crc(B). Bit 31 holds the coefficient of x⁰.
const (
	polynomialOne = 1 << 31
	polynomialX8  = polynomialOne >> 8
)

// crcShift returns x^(8·length) modulo the CRC's polynomial.
func crcShift(length int) uint32 {
	shift := uint32(polynomialOne)
	for rest := uint(length); rest != 0; rest &= rest - 1 {
		shift = crcMultiply(shift, crcPowers[bits.TrailingZeros(rest)])
	}
	return shift
}

// crcPowers has the shift of each length that is a power of two.
var crcPowers = func() (powers [bits.UintSize]uint32) {
	power := uint32(polynomialX8)
	for i := range powers {
		powers[i], power = power, crcMultiply(power, power)
	}
	return powers
}()

func crcMultiply(a, b uint32) (product uint32) {
	for ; a != 0 && b != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.IEEE&-(b&1)
	}
	return product
}
