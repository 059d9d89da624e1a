package store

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
)

// An archive is a backup:
//
//	"TITANBAK" | format version, 4 | the log's size, 8 | time in microseconds, 8 | checksum of these, 4
//	length, 4 | payload | ... | zero, 4 | SHA-256 of all before it, 32
//
// The payloads are the log's, oldest first, so the version is the log's too.

const (
	archiveMagic      = "TITANBAK"
	archiveHeaderSize = 32
)

var le = binary.LittleEndian

type archiveHeader struct {
	logSize int64
	taken   time.Time
}

func appendArchived(b, payload []byte) []byte {
	return append(le.AppendUint32(b, uint32(len(payload))), payload...)
}

type archiveWriter struct {
	to  io.Writer
	sum hash.Hash
}

func newArchiveWriter(to io.Writer, h archiveHeader) (archiveWriter, error) {
	b := le.AppendUint32([]byte(archiveMagic), ringlog.Version)
	b = le.AppendUint64(le.AppendUint64(b, uint64(h.logSize)), toMicros(h.taken))
	w := archiveWriter{to, sha256.New()}
	return w, w.write(le.AppendUint32(b, crc32.Checksum(b, castagnoli)))
}

func (w archiveWriter) write(b []byte) error {
	w.sum.Write(b)
	_, err := w.to.Write(b)
	return err
}

func (w archiveWriter) finish() error {
	if err := w.write(appendArchived(nil, nil)); err != nil {
		return err
	}
	return w.write(w.sum.Sum(nil))
}

// ErrBadBackup means that a backup is cut short, damaged, or none at all.
var ErrBadBackup = errors.New("not a whole backup")

type archiveReader struct {
	archiveHeader
	from   *bufio.Reader
	sum    hash.Hash
	buffer bytes.Buffer
}

func newArchiveReader(from io.Reader) (*archiveReader, error) {
	r := &archiveReader{from: bufio.NewReaderSize(from, backupPiece), sum: sha256.New()}
	b, err := r.read(archiveHeaderSize)
	switch {
	case err != nil:
		return nil, err
	case string(b[:8]) != archiveMagic || le.Uint32(b[28:]) != crc32.Checksum(b[:28], castagnoli):
		return nil, fmt.Errorf("%w: it does not begin like one", ErrBadBackup)
	case le.Uint32(b[8:]) != ringlog.Version:
		return nil, fmt.Errorf("the backup has format version %d, and this release reads %d: use a newer one", le.Uint32(b[8:]), ringlog.Version)
	}
	r.archiveHeader = archiveHeader{int64(le.Uint64(b[12:])), fromMicros(le.Uint64(b[20:]))}
	return r, nil
}

// read allocates only for the bytes that come, whatever a damaged length says.
func (r *archiveReader) read(n int64) ([]byte, error) {
	r.buffer.Reset()
	if _, err := io.CopyN(&r.buffer, r.from, n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it is cut short", ErrBadBackup)
	} else if err != nil {
		return nil, err
	}
	r.sum.Write(r.buffer.Bytes())
	return r.buffer.Bytes(), nil
}

// each visits the payloads. They are known to be right only once it returns nil.
func (r *archiveReader) each(visit func(payload []byte) error) (BackupInfo, error) {
	info := BackupInfo{Taken: r.taken}
	for ; ; info.Records++ {
		b, err := r.read(4)
		if err != nil {
			return info, err
		}
		size := int64(le.Uint32(b))
		if size == 0 {
			return info, r.verify()
		}
		if size > min(ringlog.MaxPayload, r.logSize) {
			return info, fmt.Errorf("%w: record %d has an impossible length", ErrBadBackup, info.Records+1)
		}
		if b, err = r.read(size); err != nil {
			return info, err
		}
		if _, err := decodeRecord(b); err != nil {
			return info, fmt.Errorf("%w: record %d is unreadable", ErrBadBackup, info.Records+1)
		}
		if err := visit(b); err != nil {
			return info, err
		}
	}
}

func (r *archiveReader) verify() error {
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
