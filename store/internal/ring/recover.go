package ring

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
)

// Open recovers the store in a folder, or creates it. The caller closes the file after
// CloseIndex.
func Open(folder disk.Folder, env Env) (*Engine, disk.File, error) {
	file, err := OpenLog(folder, folder.Open)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = createLog(folder, env)
	}
	if err != nil {
		return nil, nil, err
	}
	// The last process may have died between naming the log and syncing the name.
	if err := folder.Sync(); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	e, err := Recover(file, env)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return e, file, nil
}

// Recover opens a log for writing, and loads the state of its jobs. It rebuilds the index
// if that is missing or wrong.
func Recover(file ringlog.File, env Env) (*Engine, error) {
	log, recovery, err := ringlog.Open(file)
	if err != nil {
		return nil, err
	}
	if recovery.Torn > 0 {
		env.Logger.Warn("dropped a torn tail: the last writes before the crash had not been synced", "bytes", recovery.Torn, "position", log.End())
	} else if !recovery.Clean {
		env.Logger.Info("recovering from a crash; any torn tail is dropped", "position", log.End())
	}
	for _, d := range recovery.Mended {
		env.Logger.Warn("mended the log from its spare copy; check the disk", "damage", d.What)
	}
	e := newEngine(log, env)
	if env.IndexDir == nil {
		e.meter.measure()
		return e, nil
	}
	if err = e.loader().resume(); errors.Is(err, index.ErrDamaged) {
		err = e.Rebuild(err)
	}
	if err != nil {
		return nil, errors.Join(err, e.CloseIndex())
	}
	e.meter.measure()
	return e, nil
}

// Inspect is Recover for an Engine that is only read, and writes nothing. Without a
// sound index in the folder, it reads all jobs into memory. env.IndexDir must be nil.
func Inspect(file ringlog.File, folder *disk.Dir, env Env) (*Engine, error) {
	log, damage, err := ringlog.Inspect(file)
	if err != nil {
		return nil, err
	}
	for _, d := range damage {
		if !d.Spare {
			return nil, d
		}
	}
	e := newEngine(log, env)
	indexFile, meta, err := OpenIndex(folder, index.Mode{ReadOnly: true})
	if err == nil {
		if err = e.loader().adopt(indexFile, &meta); err != nil {
			err = errors.Join(err, indexFile.Close())
		}
	}
	if errors.Is(err, index.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		e = newEngine(log, env)
		err = e.loader().replay(log.Tail())
	}
	if err == nil {
		e.meter.measure()
	}
	return e, err
}

// progressEvery is how often a long replay logs how far it has come.
const progressEvery = 2 * time.Second

// A loader fills a jobTable from the index and the log. It appends no record. Its
// invariant is that the jobTable ends up as the log alone would make it: an index only
// spares it the records before the last checkpoint.
type loader struct {
	env         *Env
	log         *ringlog.Log
	jobs        *jobTable
	checkpoints *checkpointer
}

// loader returns a loader for the Engine's own jobTable.
func (e *Engine) loader() loader { return loader{e.env, e.log, e.jobs, e.checkpoints} }

// freshLoader returns a loader for a new, empty jobTable.
func (e *Engine) freshLoader() loader {
	jobs := newJobTable(e.log.SegmentSize())
	return loader{e.env, e.log, jobs, &checkpointer{env: e.env, log: e.log, jobs: jobs}}
}

// resume opens the index, and replays the records that it does not cover.
func (l loader) resume() error {
	if err := disk.RemoveIfPresent(l.env.IndexDir, index.ScratchName); err != nil {
		return err
	}
	file, meta, err := OpenIndex(l.env.IndexDir, l.env.IndexMode)
	switch {
	case errors.Is(err, fs.ErrNotExist) && l.log.Tail() == l.log.End():
		l.checkpoints.covered = l.log.End()
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w: it is missing", index.ErrDamaged)
	case err != nil:
		return err
	}
	l.jobs.table.Store(index.NewTable(file)) // so that the file gets closed even if adopt fails
	return l.adopt(file, &meta)
}

// adopt starts from an open index, and replays the records that it does not cover.
func (l loader) adopt(file index.File, meta *Meta) error {
	if err := meta.Matches(l.log); err != nil {
		return err
	}
	t := index.NewTable(file)
	if err := t.ReadTotals(); err != nil {
		return err
	}
	l.jobs.table.Store(t)
	l.jobs.live, l.jobs.last, l.jobs.lastOrder, l.checkpoints.covered = meta.live, meta.Last, meta.lastOrder, meta.Covered
	return l.replay(meta.Covered)
}

// replay applies the records from a position on. It takes checkpoints as it goes, so
// that a long log does not fill the memory.
func (l loader) replay(from ringlog.Pos) error {
	shown := l.env.Clock()
	err := record.Scan(l.log, from, func(stored ringlog.Record, r *record.Record) error {
		l.jobs.setLast(stored)
		if r.Kind == record.Filler {
			return nil
		}
		old, err := l.jobs.entry(r.ID)
		if err != nil {
			return err
		}
		l.jobs.stage(old, old.After(r, stored.Span))
		if len(l.jobs.staged) < groupChanges {
			return nil
		}
		l.jobs.publish()
		if l.env.Clock().Sub(shown) >= progressEvery {
			shown = l.env.Clock()
			l.env.Logger.Info("reading the log", "percent", int64(100*(stored.Pos-from)/(l.log.End()-from)))
		}
		if l.jobs.table.Load().InMemory() < MaxInMemory/2 {
			return nil
		}
		return l.checkpoints.runAt(stored.End())
	}, nil)
	l.jobs.publish()
	return err
}
