package ring

import (
	"errors"
	"fmt"
	"math"
	"os"
	"sync"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/archive"
	"github.com/titanicmq/titanic/store/job"
)

// snapshotPiece is how much a backup reads at a time.
const snapshotPiece = 256 << 10

// A Snapshot is the records of the log as they were at one moment, for a backup to read.
//
// The log keeps those records for as long as it has room. When it needs the room, the
// writer first copies the unread ones to a scratch file. So a slow reader does not stop
// the ring, and the ring does not overwrite what the reader still needs.
type Snapshot struct {
	Header archive.Header
	dir    string // for the scratch file

	mu               sync.Mutex
	scanner          *ringlog.Scanner
	end              ringlog.Pos
	spill            *os.File
	spilled, drained int64 // the bytes written to spill, and those read back
	err              error
}

// MakeDurable commits what is staged and syncs the log, whatever the SyncInterval.
// An error is fatal.
func (e *Engine) MakeDurable() error { return errors.Join(e.pipeline.commit(), e.log.Sync()) }

// BeginSnapshot returns a Snapshot, which must be given to EndSnapshot. It fails with
// job.ErrConflict while there is another. Unless the Engine is read-only, call
// MakeDurable first, so that the backup has nothing that a power cut could undo.
func (e *Engine) BeginSnapshot() (*Snapshot, error) {
	s := &Snapshot{
		Header:  archive.Header{Version: e.log.Version(), LogSize: e.log.Size(), Taken: e.env.Clock()},
		scanner: e.log.Scan(e.space.oldest()), end: e.log.End(),
	}
	if e.env.IndexDir != nil {
		s.dir = e.env.IndexDir.Path(".")
	}
	if !e.reclaimer.snapshot.CompareAndSwap(nil, s) {
		return nil, fmt.Errorf("%w: another backup is running", job.ErrConflict)
	}
	return s, nil
}

// EndSnapshot lets the log release the records of a Snapshot.
func (e *Engine) EndSnapshot(s *Snapshot) {
	s.close()
	e.reclaimer.snapshot.Store(nil)
}

// Next fills an empty slice with the next records, in the form that archive.Writer takes.
// At the end it returns the slice empty.
func (s *Snapshot) Next(piece []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return nil, s.err
	}
	if s.drained < s.spilled {
		piece = append(piece, make([]byte, min(snapshotPiece, s.spilled-s.drained))...)
		_, s.err = s.spill.ReadAt(piece, s.drained)
		s.drained += int64(len(piece))
		if s.drained == s.spilled {
			s.drained, s.spilled = 0, 0
		}
		return piece, s.err
	}
	return s.scan(piece), s.err
}

func (s *Snapshot) scan(piece []byte) []byte {
	for len(piece) < snapshotPiece && s.scanner.Pos() < s.end && s.err == nil {
		var stored ringlog.Record
		if stored, s.err = s.scanner.Next(); s.err == nil {
			piece = archive.AppendPayload(piece, stored.Payload)
		}
	}
	return piece
}

// spillUpTo copies the unread records before a position to the scratch file. It returns
// the position of the first record that the log still has to keep. If copying fails, the
// backup fails, and the store goes on.
func (s *Snapshot) spillUpTo(before ringlog.Pos) ringlog.Pos {
	s.mu.Lock()
	defer s.mu.Unlock()
	for piece := []byte(nil); s.err == nil && s.scanner.Pos() < min(before, s.end); {
		if piece = s.scan(piece[:0]); s.err != nil {
			break
		}
		if err := s.writeSpill(piece); err != nil {
			s.err = fmt.Errorf("the ring overtook the backup, and its unread part could not be set aside: %w", err)
		}
	}
	if s.err != nil || s.scanner.Pos() >= s.end {
		return math.MaxInt64
	}
	return s.scanner.Pos()
}

func (s *Snapshot) writeSpill(piece []byte) (err error) {
	if s.spill == nil {
		if s.spill, err = os.CreateTemp(s.dir, "backup-spill"); err != nil {
			return err
		}
		if err := os.Remove(s.spill.Name()); err != nil { // so that no crash leaves it behind
			return err
		}
	}
	_, err = s.spill.WriteAt(piece, s.spilled)
	s.spilled += int64(len(piece))
	return err
}

func (s *Snapshot) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = job.ErrClosed
	if s.spill != nil {
		_ = s.spill.Close() // nothing in it is wanted
	}
}
