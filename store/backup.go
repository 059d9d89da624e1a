package store

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"

	"github.com/titanicmq/titanic/ringlog"
)

const (
	// backupPiece is how much a backup reads at a time.
	backupPiece = 256 << 10
	// spillStep is how far the writer pushes a backup ahead of itself at a time.
	spillStep = 8 << 20
)

// A snapshot is the records of the log as it was at one moment, while a backup
// reads them. The log keeps them for as long as it has room. When it needs that
// room, the writer first spills the unread ones into a scratch file. So a slow
// reader neither stops the ring nor is overtaken by it.
type snapshot struct {
	header archiveHeader
	dir    string // for the scratch file

	mu               sync.Mutex
	scanner          *ringlog.Scanner
	end              ringlog.Pos
	spill            *os.File
	spilled, drained int64
	err              error
}

// Backup writes a copy of the store as it is now, for Restore. Changes go on
// meanwhile. One backup can run at a time; another fails with ErrConflict.
func (r *Ring) Backup(w io.Writer) error {
	s, err := r.snapshot()
	if err != nil {
		return err
	}
	defer r.engine.backup.Store(nil)
	defer s.close()
	archive, err := newArchiveWriter(w, s.header)
	for piece := []byte(nil); err == nil; {
		if piece, err = s.next(piece[:0]); err == nil && len(piece) == 0 {
			return archive.finish()
		} else if err == nil {
			err = archive.write(piece)
		}
	}
	if err = marked(err); errors.Is(err, ErrDamaged) { // even in garbage, it may have closed a job
		return fmt.Errorf("%w; stop the server and run titanic repair", err)
	}
	return err
}

func (r *Ring) snapshot() (s *snapshot, err error) {
	if r.readOnly {
		return r.engine.snapshot()
	}
	taken := make(chan struct{})
	err = ErrClosed // unless the call is made
	call := func(e *engine) error {
		// A backup must not have what a power cut could take back.
		if err := errors.Join(e.commit(), e.log.Sync()); err != nil {
			return err
		}
		s, err = e.snapshot()
		return nil
	}
	if r.inbox.Put(batch{call: call, done: func([]Result) { close(taken) }}) {
		<-taken
	}
	return s, err
}

func (e *engine) snapshot() (*snapshot, error) {
	s := &snapshot{header: archiveHeader{e.log.Size(), e.clock()}, scanner: e.log.Scan(e.oldest()), end: e.log.End()}
	if e.indexDir != nil {
		s.dir = e.indexDir.Path(".")
	}
	if !e.backup.CompareAndSwap(nil, s) {
		return nil, fmt.Errorf("%w: another backup is running", ErrConflict)
	}
	return s, nil
}

// next returns the next records as an archive has them, or none at the end.
func (s *snapshot) next(piece []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return nil, s.err
	}
	if s.drained < s.spilled {
		piece = append(piece, make([]byte, min(backupPiece, s.spilled-s.drained))...)
		_, s.err = s.spill.ReadAt(piece, s.drained)
		if s.drained += int64(len(piece)); s.drained == s.spilled {
			s.drained, s.spilled = 0, 0
		}
		return piece, s.err
	}
	return s.scan(piece), s.err
}

func (s *snapshot) scan(piece []byte) []byte {
	for len(piece) < backupPiece && s.scanner.Pos() < s.end && s.err == nil {
		var stored ringlog.Record
		if stored, s.err = s.scanner.Next(); s.err == nil {
			piece = appendArchived(piece, stored.Payload)
		}
	}
	return piece
}

// spare spills the unread records before a position, and returns the position
// of the first that the log still has to keep. If that fails the backup is lost,
// and the store goes on.
func (s *snapshot) spare(before ringlog.Pos) ringlog.Pos {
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

func (s *snapshot) writeSpill(piece []byte) (err error) {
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

func (s *snapshot) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err = ErrClosed; s.spill != nil {
		_ = s.spill.Close() // nothing in it is wanted
	}
}

// releasable lowers a position to what a running backup has read, after
// pushing the backup at least so many bytes from the tail.
func (e *engine) releasable(to ringlog.Pos, push int64) ringlog.Pos {
	if s := e.backup.Load(); s != nil {
		return min(to, s.spare(min(to, e.log.Tail()+ringlog.Pos(push))))
	}
	return to
}
