package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// The files of a data folder.
const (
	logName   = "ring.log"
	indexName = "index.db"
	// scratchSuffix marks a file that is being made, and is renamed when whole.
	scratchSuffix  = ".new"
	scratchLogName = logName + scratchSuffix
)

const progressEvery = 2 * time.Second

// openEngine recovers the store in a folder, or creates it. The caller closes
// the file after the engine.
func openEngine(folder disk.Folder, v env) (*engine, disk.File, error) {
	file, err := openLog(folder, folder.Open)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = createLog(folder, v)
	}
	if err != nil {
		return nil, nil, err
	}
	// The last process may have died between naming the log and syncing the name.
	if err := folder.Sync(); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	e, err := recoverEngine(file, v)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return e, file, nil
}

func createLog(folder disk.Folder, v env) (disk.File, error) {
	if err := refuseLoneIndex(v.indexDir); err != nil {
		return nil, err
	}
	file, err := folder.Create(scratchLogName)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(ringlog.Format(file, v.cfg.Size), file.Close()); err != nil {
		return nil, errors.Join(err, folder.Remove(scratchLogName))
	}
	if err := folder.Rename(scratchLogName, logName); err != nil {
		return nil, err
	}
	return folder.Open(logName)
}

// refuseLoneIndex is for a folder without a log, where an index shows that jobs were lost.
func refuseLoneIndex(indexDir *disk.Dir) error {
	if indexDir == nil {
		return nil
	}
	present, err := indexDir.Has(indexName)
	if present {
		return fmt.Errorf("%s is missing but %s is there: put the log back, or delete the index to start with no jobs", logName, indexName)
	}
	return err
}

func recoverEngine(file ringlog.File, v env) (*engine, error) {
	log, recovery, err := ringlog.Open(file)
	if err != nil {
		return nil, err
	}
	if recovery.Torn > 0 {
		v.logger.Warn("dropped a torn tail: the last writes before the crash had not been synced", "bytes", recovery.Torn, "position", log.End())
	} else if !recovery.Clean {
		v.logger.Info("recovering from a crash; any torn tail is dropped", "position", log.End())
	}
	for _, d := range recovery.Mended {
		v.logger.Warn("mended the log from its spare copy; check the disk", "damage", d.What)
	}
	e := newEngine(log, v)
	if v.indexDir == nil {
		e.measure()
		return e, nil
	}
	if err = e.resume(); errors.Is(err, errIndex) {
		err = e.rebuild(err)
	}
	if err != nil {
		return nil, errors.Join(err, e.closeIndex())
	}
	e.measure()
	return e, nil
}

// resume opens the index and replays the log past it.
func (e *engine) resume() error {
	if err := disk.RemoveIfPresent(e.indexDir, indexName+scratchSuffix); err != nil {
		return err
	}
	x, m, err := openIndex(e.indexDir, e.indexMode)
	switch {
	case errors.Is(err, fs.ErrNotExist) && e.log.Tail() == e.log.End():
		e.checkpoints.covered = e.log.End()
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w: it is missing", errIndex)
	case err != nil:
		return err
	}
	e.table.Store(newTable(x)) // to be closed, whatever follows
	return e.adopt(x, &m)
}

// adopt starts from an index, and replays the log past it.
func (e *engine) adopt(x index, m *meta) (err error) {
	if err := matches(e.log, m); err != nil {
		return err
	}
	t := newTable(x)
	if t.census, err = x.census(); err != nil {
		return err
	}
	e.table.Store(t)
	e.ledger, e.last, e.lastOrder, e.checkpoints.covered = m.ledger, m.last, m.lastOrder, m.covered
	return e.replay(m.covered)
}

// matches returns errIndex unless the index was made from this very log.
func matches(log *ringlog.Log, m *meta) error {
	switch {
	case m.log != log.ID():
		return fmt.Errorf("%w: it belongs to another log", errIndex)
	case m.covered < log.Tail() || m.covered > log.End():
		return fmt.Errorf("%w: it stands at position %d, and the log runs from %d to %d", errIndex, m.covered, log.Tail(), log.End())
	case m.last.Size == 0 || m.last.Pos < log.Tail():
		return nil
	}
	last, err := log.Read(m.last.Span)
	if _, damaged := errors.AsType[*ringlog.DamageError](err); damaged || err == nil && last.Sum != m.last.Sum {
		return fmt.Errorf("%w: its last record is not the log's", errIndex)
	}
	return err
}

// scan visits the records from a position on, and stops at any damage.
func scan(log *ringlog.Log, from ringlog.Pos, visit func(ringlog.Record, *record) error) error {
	for scanner := log.Scan(from); ; {
		stored, err := scanner.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		r, err := decodeRecord(stored.Payload)
		if err == nil {
			err = visit(stored, &r)
		}
		if err != nil {
			return err
		}
	}
}

func (e *engine) replay(from ringlog.Pos) error {
	shown := e.clock()
	err := scan(e.log, from, func(stored ringlog.Record, r *record) error {
		e.last = ringlog.Record{Span: stored.Span, Sum: stored.Sum}
		if r.kind == filler {
			return nil
		}
		old, err := e.entry(r.ID)
		if err != nil {
			return err
		}
		if e.stage(&old, r, stored.Span); len(e.staged) < groupUpdates {
			return nil
		}
		e.publish()
		if e.clock().Sub(shown) >= progressEvery {
			shown = e.clock()
			e.logger.Info("reading the log", "percent", int64(100*(stored.Pos-from)/(e.log.End()-from)))
		}
		if e.table.Load().recent() < maxRecent/2 {
			return nil
		}
		return e.checkpointAt(stored.End())
	})
	e.publish()
	return err
}

// stop brings the index up to date and marks the log as cleanly closed.
func (e *engine) stop() error {
	e.checkpoints.began = time.Time{} // try once more, even on a full file system
	if err := e.withIndex(e.checkpointNow); err != nil {
		return err
	}
	return e.log.Stop()
}

func (e *engine) closeIndex() error {
	return errors.Join(e.awaitCheckpoint(), e.table.Load().index.close())
}
