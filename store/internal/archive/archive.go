// Package archive reads and writes the format of a backup:
//
//	"TITANBAK" | format version, 4 | the log's size, 8 | time in microseconds, 8 | checksum of these, 4
//	length, 4 | payload | ... | zero, 4 | SHA-256 of all before it, 32
//
// The payloads are those of package record, oldest first. So the format version is that
// of the log.
package archive

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"time"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/internal/record"
)

const (
	magic      = "TITANBAK"
	headerSize = 32
	readBuffer = 256 << 10
)

var le = binary.LittleEndian

// A Header says how large the log was when the backup was taken, and when that was.
type Header struct {
	Version uint32 // the highest format version that a payload may need
	LogSize int64
	Taken   time.Time
}

// AppendPayload appends a record's payload to b, in the form that Writer.Write takes.
func AppendPayload(b, payload []byte) []byte {
	return append(le.AppendUint32(b, uint32(len(payload))), payload...)
}

// A Writer writes an archive.
type Writer struct {
	to  io.Writer
	sum hash.Hash
}

// NewWriter writes the header, and returns a Writer for the rest.
func NewWriter(to io.Writer, h Header) (Writer, error) {
	b := le.AppendUint32([]byte(magic), h.Version)
	b = le.AppendUint64(le.AppendUint64(b, uint64(h.LogSize)), codec.ToMicros(h.Taken))
	w := Writer{to, sha256.New()}
	return w, w.Write(le.AppendUint32(b, crc32.Checksum(b, codec.Castagnoli)))
}

// Write adds payloads that AppendPayload has put together. A payload may be split between
// two calls.
func (w Writer) Write(b []byte) error {
	w.sum.Write(b)
	_, err := w.to.Write(b)
	return err
}

// Finish writes the end mark and the checksum.
func (w Writer) Finish() error {
	if err := w.Write(AppendPayload(nil, nil)); err != nil {
		return err
	}
	return w.Write(w.sum.Sum(nil))
}

// ErrBadBackup means that a backup is cut short or damaged, or is not a backup at all.
var ErrBadBackup = errors.New("not a whole backup")

// Info describes an archive that has been read.
type Info struct {
	Taken   time.Time
	Records int
}

// A Reader reads and verifies an archive.
type Reader struct {
	Header
	from   *bufio.Reader
	sum    hash.Hash
	buffer bytes.Buffer
}

// NewReader reads the header, and refuses a format version that it does not know.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{from: bufio.NewReaderSize(from, readBuffer), sum: sha256.New()}
	b, err := r.read(headerSize)
	switch {
	case err != nil:
		return nil, err
	case string(b[:8]) != magic || le.Uint32(b[28:]) != crc32.Checksum(b[:28], codec.Castagnoli):
		return nil, fmt.Errorf("%w: it does not begin like one", ErrBadBackup)
	case le.Uint32(b[8:]) > ringlog.MaxVersion:
		return nil, fmt.Errorf("the backup has format version %d, and this release reads only up to %d: use a newer one", le.Uint32(b[8:]), ringlog.MaxVersion)
	}
	r.Header = Header{le.Uint32(b[8:]), int64(le.Uint64(b[12:])), codec.FromMicros(le.Uint64(b[20:]))}
	return r, nil
}

// read returns the next n bytes. It allocates only for bytes that arrive, so a damaged
// length cannot use up memory.
func (r *Reader) read(n int64) ([]byte, error) {
	r.buffer.Reset()
	if _, err := io.CopyN(&r.buffer, r.from, n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it is cut short", ErrBadBackup)
	} else if err != nil {
		return nil, err
	}
	r.sum.Write(r.buffer.Bytes())
	return r.buffer.Bytes(), nil
}

// Each calls visit for every payload. The checksum comes last, so the payloads can be
// trusted only once Each has returned nil.
func (r *Reader) Each(visit func(payload []byte) error) (Info, error) {
	info := Info{Taken: r.Taken}
	for ; ; info.Records++ {
		b, err := r.read(4)
		if err != nil {
			return info, err
		}
		size := int64(le.Uint32(b))
		if size == 0 {
			return info, r.verify()
		}
		if size > min(ringlog.MaxPayload, r.LogSize) {
			return info, fmt.Errorf("%w: record %d has an impossible length", ErrBadBackup, info.Records+1)
		}
		if b, err = r.read(size); err != nil {
			return info, err
		}
		if _, err := record.Decode(b); err != nil {
			return info, fmt.Errorf("%w: record %d is unreadable", ErrBadBackup, info.Records+1)
		}
		if err := visit(b); err != nil {
			return info, err
		}
	}
}

func (r *Reader) verify() error {
	want := r.sum.Sum(nil)
	got, err := r.read(sha256.Size)
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return fmt.Errorf("%w: it fails its checksum", ErrBadBackup)
	}
	if _, err := r.from.ReadByte(); err == nil {
		return fmt.Errorf("%w: something follows its end", ErrBadBackup)
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
