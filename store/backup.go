package store

import (
	"errors"
	"fmt"
	"io"

	"github.com/titanicmq/titanic/store/internal/archive"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// Backup writes a copy of the store as it is now, for Restore. Changes go on
// meanwhile. One backup can run at a time; another fails with ErrConflict.
func (r *Ring) Backup(w io.Writer) error {
	s, err := r.snapshot()
	if err != nil {
		return err
	}
	defer r.engine.EndSnapshot(s)
	// Damage fails the backup even if it is in garbage, because it may hide a close.
	err = ring.MarkDamage(writeSnapshot(w, s))
	if errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%w; stop the server and run titanic repair", err)
	}
	return err
}

func writeSnapshot(to io.Writer, s *ring.Snapshot) error {
	w, err := archive.NewWriter(to, s.Header)
	if err != nil {
		return err
	}
	var piece []byte
	for {
		if piece, err = s.Next(piece[:0]); err != nil {
			return err
		}
		if len(piece) == 0 {
			return w.Finish()
		}
		if err := w.Write(piece); err != nil {
			return err
		}
	}
}

func (r *Ring) snapshot() (*ring.Snapshot, error) {
	if r.readOnly {
		return r.engine.BeginSnapshot()
	}
	task := &snapshotTask{err: ErrClosed}
	r.runTask(task)
	return task.snapshot, task.err
}

// A snapshotTask begins a backup. Run sets its fields, unless the store fails first.
type snapshotTask struct {
	snapshot *ring.Snapshot
	err      error
}

func (t *snapshotTask) Run(e *ring.Engine) error {
	if err := e.MakeDurable(); err != nil {
		return err
	}
	t.snapshot, t.err = e.BeginSnapshot()
	return nil
}

// WriteBackup writes a backup for Restore from any Exporter. Unlike Ring.Backup, it
// does not show the store at one moment: each job is as it was when it was read.
func WriteBackup(w io.Writer, from Exporter) error { return archive.Export(w, from) }
