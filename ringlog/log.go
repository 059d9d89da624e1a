package ringlog

import (
	"errors"
	"fmt"
	"io"
	"sync"
)

// A File is where a Log lives. The Log's owner opens and closes it.
type File interface {
	io.ReaderAt
	io.WriterAt
	// Sync makes all earlier writes, and the file's size, durable.
	Sync() error
	// Reserve extends the file with zeros, and sets room aside for them.
	Reserve(from, to int64) error
	Truncate(size int64) error
	Size() (int64, error)
}

// A Pos is a position in the stream of records. It only grows.
type Pos int64

// A Span is the place of one record, header included. The zero Span is none.
type Span struct {
	Pos  Pos
	Size int
}

// End is the position of the next record.
func (s Span) End() Pos { return s.Pos + Pos(s.Size) }

// A Record is a payload with its place.
type Record struct {
	Span
	// Sum is a checksum of the whole record. It tells this log from a copy of it to which
	// other records have been appended since.
	Sum     uint32
	Payload []byte
}

// keepBuffer is the largest write buffer that is kept between flushes.
const keepBuffer = 16 << 20

// A Log has one writer. Other goroutines may call only Read, or use a Scanner, while it
// writes.
//
// The first failed write or sync ends the Log: every later change returns that error. A
// sync is never retried, because the system may have thrown away the data that it could
// not write, and would then report success.
type Log struct {
	file    File
	seed    uint32
	segment int64 // bytes of the stream in each slot
	header  header
	current int // which copy of the header is the newer
	err     error

	// Tail <= synced <= written <= End. buffer holds the stream from written on.
	synced, written Pos
	buffer          []byte
	used            []bool // whether each slot, counted from 0, holds a segment
	firstUnwritten  int64  // slots from here on may be only reserved, and never written

	cache readCache
	watch watch

	mu    sync.RWMutex // held by the writer to change what follows, and by Read
	tail  Pos
	slots map[int64]int64 // the slot of each segment
}

// ID returns the log's identity.
func (l *Log) ID() ID { return l.header.id }

// Version is the log's format version.
func (l *Log) Version() uint32 { return l.header.version }

// Raise gives the log a higher format version, durably, so that a release that does not know it
// refuses the log. Call it before appending a payload that needs that version. It does nothing
// if the log's version is as high already.
func (l *Log) Raise(version uint32) error {
	switch {
	case version > MaxVersion:
		return &VersionError{version}
	case version <= l.header.version:
		return nil
	}
	l.header.version = version
	return l.commitHeader()
}

// Tail is the position of the oldest record.
func (l *Log) Tail() Pos { return l.tail }

// Synced is the position up to which the log is durable.
func (l *Log) Synced() Pos { return l.synced }

// End is the position that the next record will have.
func (l *Log) End() Pos { return l.written + Pos(len(l.buffer)) }

// Append adds a record in memory. It can be read after Flush, and is durable
// after Sync; one Sync commits any number of records.
func (l *Log) Append(payload []byte) (Record, error) {
	switch {
	case l.err != nil:
		return Record{}, l.err
	case len(payload) > MaxPayload:
		return Record{}, fmt.Errorf("a payload of %d bytes is over the limit of %d", len(payload), MaxPayload)
	case int64(Overhead+len(payload)) > l.Free():
		return Record{}, ErrFull
	}
	h := recordHeader{payloadSum: checksum(payload), pos: l.End(), synced: l.synced, epoch: l.header.epoch, length: len(payload)}
	l.buffer = append(h.appendTo(l.buffer, l.seed), payload...)
	return Record{h.span(), h.sum, payload}, nil
}

// Flush hands the appended records to the operating system. They then survive
// the death of the process, but not a power cut.
func (l *Log) Flush() error {
	l.verifyFileIfDue()
	for rest := l.buffer; len(rest) > 0 && l.err == nil; {
		if int64(l.written)%l.segment == 0 {
			l.beginSegment(l.segmentOf(l.written), len(l.buffer))
		}
		offset, room, _ := l.locate(l.written)
		n := min(len(rest), room)
		l.write(rest[:n], offset)
		rest, l.written = rest[n:], l.written+Pos(n)
	}
	if l.err == nil && len(l.buffer) > 0 {
		l.cache.add(l.buffer, l.written-Pos(len(l.buffer)))
	}
	l.buffer = l.buffer[:0]
	if cap(l.buffer) > keepBuffer {
		l.buffer = nil
	}
	return l.err
}

// Sync makes the appended records durable.
func (l *Log) Sync() error {
	if l.Flush() == nil && l.synced < l.written && l.sync() == nil {
		l.synced = l.written
	}
	return l.err
}

// Mark syncs, and notes in the file header how far. That shortens the next recovery, and
// lets it tell damage in the newest records from a torn tail.
func (l *Log) Mark() error {
	if l.Sync() == nil && l.header.synced < l.synced {
		l.writeHeader()
	}
	return l.err
}

// Stop marks a clean end. The Log takes no more changes.
func (l *Log) Stop() error {
	l.header.clean = true
	if err := l.commitHeader(); err != nil {
		return err
	}
	l.err = errors.New("the log is closed")
	return nil
}

// Read returns a record, verified. It fails with ErrReleased or a *DamageError
// if the bytes are no longer those that were appended.
func (l *Log) Read(at Span) (Record, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if at.Pos < l.tail {
		return Record{}, ErrReleased
	}
	if at.Size < Overhead || at.Size > Overhead+MaxPayload {
		return Record{}, fmt.Errorf("no record has %d bytes", at.Size)
	}
	b := make([]byte, at.Size)
	n := at.Size
	if !l.cache.read(b, at.Pos) {
		var err error
		if n, err = l.readStream(b, at.Pos); err != nil {
			return Record{}, err
		}
	}
	h, ok := decodeRecordHeader(b, l.seed, at.Pos)
	if !ok || n < at.Size || h.span() != at || h.payloadSum != checksum(b[Overhead:]) {
		return Record{}, &DamageError{What: "a record fails its checksum", From: at.Pos, To: at.End()}
	}
	return Record{at, h.sum, b[Overhead:]}, nil
}

// readStream fills b from the stream. It stops short, without an error, at a
// segment that no slot holds and at the end of the file.
func (l *Log) readStream(b []byte, from Pos) (int, error) {
	done := 0
	for done < len(b) {
		offset, room, ok := l.locate(from + Pos(done))
		if !ok {
			break
		}
		n, err := l.file.ReadAt(b[done:min(len(b), done+room)], offset)
		done += n
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return done, fmt.Errorf("read the log: %w", err)
		}
	}
	return done, nil
}

// commitHeader writes both copies, so that losing either brings back no old value.
func (l *Log) commitHeader() error {
	if l.Sync() == nil {
		l.writeHeader()
		l.writeHeader()
	}
	return l.err
}

func (l *Log) writeHeader() {
	l.verifyFile()
	l.header.generation++
	l.header.synced = l.synced
	l.current = 1 - l.current
	l.write(l.header.encode(), int64(l.current)*headerSpacing)
	_ = l.sync() // kept in l.err
}

// write and sync do nothing once the Log has failed, so that a series of them
// needs one check of l.err at its end.
func (l *Log) write(b []byte, offset int64) {
	if l.err != nil {
		return
	}
	if _, err := l.file.WriteAt(b, offset); err != nil {
		l.err = fmt.Errorf("write the log: %w", err)
	}
}

func (l *Log) sync() error {
	if l.err != nil {
		return l.err
	}
	if err := l.file.Sync(); err != nil {
		l.err = fmt.Errorf("sync the log: %w", err)
	}
	return l.err
}
