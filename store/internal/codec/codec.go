// Package codec reads and writes the numbers and times of which the stored formats
// are made.
package codec

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"time"
)

// Castagnoli is the table for CRC-32C, the checksum of all stored formats.
var Castagnoli = crc32.MakeTable(crc32.Castagnoli)

// AppendNumbers appends each number as an unsigned varint.
func AppendNumbers(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// ToMicros returns a time as microseconds since 1970. The number 0 stands for the zero
// time, so any other time before 1970 becomes 1.
func ToMicros(t time.Time) uint64 {
	if t.IsZero() {
		return 0
	}
	return uint64(max(1, t.UnixMicro()))
}

// FromMicros is the inverse of ToMicros.
func FromMicros(n uint64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(min(n, math.MaxInt64))).UTC()
}

// A Decoder reads values from a byte slice. After the first error its methods
// return zero values, so the caller needs to check only the result of End.
type Decoder struct {
	rest []byte
	err  error
}

// NewDecoder returns a Decoder that reads b.
func NewDecoder(b []byte) Decoder { return Decoder{rest: b} }

// Rest returns the bytes that have not been read.
func (d *Decoder) Rest() []byte { return d.rest }

// Err returns the first error so far.
func (d *Decoder) Err() error { return d.err }

// Resume continues after another function has decoded the start of Rest. Its
// arguments are the bytes that the function left, and its error.
func (d *Decoder) Resume(rest []byte, err error) {
	if err != nil {
		d.Fail(err)
	} else if d.err == nil {
		d.rest = rest
	}
}

// Fail stops the Decoder with an error, unless it has one already.
func (d *Decoder) Fail(err error) {
	if d.err == nil {
		d.err, d.rest = err, nil
	}
}

// Bytes reads n bytes, without copying them.
func (d *Decoder) Bytes(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.Fail(io.ErrUnexpectedEOF)
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// Byte reads one byte.
func (d *Decoder) Byte() byte {
	if b := d.Bytes(1); b != nil {
		return b[0]
	}
	return 0
}

// Number reads an unsigned varint.
func (d *Decoder) Number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.Fail(errors.New("bad number"))
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// End returns the first error, or an error if bytes are left over.
func (d *Decoder) End() error {
	if len(d.rest) > 0 {
		d.Fail(errors.New("bytes left over"))
	}
	return d.err
}
