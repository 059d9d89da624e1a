package store

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/titanicmq/titanic/ringlog"
)

// A decoder reads values from bytes. After the first error it returns zeros.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err, d.rest = err, nil
	}
}

func (d *decoder) bytes(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.fail(io.ErrUnexpectedEOF)
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) byte() byte {
	if b := d.bytes(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.fail(errors.New("bad number"))
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) span() ringlog.Span {
	return ringlog.Span{Pos: ringlog.Pos(d.number()), Size: int(d.number())}
}

func appendSpan(b []byte, s ringlog.Span) []byte {
	return appendNumbers(b, int64(s.Pos), int64(s.Size))
}

func appendNumbers(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// end returns the first error, or one if bytes are left over.
func (d *decoder) end() error {
	if len(d.rest) > 0 {
		d.fail(errors.New("bytes left over"))
	}
	return d.err
}
