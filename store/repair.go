package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// Repair makes a stopped store sound again. It writes a new log with every
// intact record, and keeps the old one under another name. Jobs known to be
// lost stay, as failed. It needs room for a second log, and can be run again
// if it is cut short.
func Repair(dir string, logger *slog.Logger) (Report, error) {
	env, err := Config{Logger: logger}.env()
	if err != nil {
		return Report{}, err
	}
	return inspectFolder(dir, func(folder *disk.Dir, x *inspection) error {
		if len(x.Damage) == 0 {
			return nil
		}
		if !x.logSound {
			if err := x.replaceLog(folder); err != nil {
				return err
			}
		}
		env.IndexDir = folder
		return reindex(folder, ring.LogName, env)
	})
}

// reindex gives the log of that name a new index.
func reindex(folder disk.Folder, name string, env ring.Env) error {
	if err := errors.Join(disk.RemoveIfPresent(env.IndexDir, index.FileName), folder.Sync()); err != nil {
		return err
	}
	file, err := folder.Open(name)
	if err != nil {
		return err
	}
	e, err := ring.Recover(file, env)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	return errors.Join(e.Stop(), e.CloseIndex(), file.Close())
}

func (x *inspection) replaceLog(folder *disk.Dir) error {
	if err := ring.WriteScratchLog(folder, x.log.Size(), x.copyLog); err != nil {
		return err
	}
	// The old log is linked and not renamed, so that the folder is never without a log.
	for n := 1; x.Copy == ""; n++ {
		name := fmt.Sprintf("%s.damaged-%d", ring.LogName, n)
		if err := folder.Link(ring.LogName, name); err == nil {
			x.Copy = folder.Path(name)
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if err := folder.Sync(); err != nil {
		return err
	}
	if err := folder.Rename(ring.ScratchLogName, ring.LogName); err != nil {
		return err
	}
	return folder.Sync()
}

// copyLog copies the intact records, and then writes the state of each job that a gap
// affected.
func (x *inspection) copyLog(to *ring.LogWriter) error {
	if err := to.Raise(x.log.Version()); err != nil {
		return err
	}
	err := record.Scan(x.log, x.log.Tail(), func(stored ringlog.Record, r *record.Record) error {
		if r.Kind == record.Filler {
			return nil
		}
		if stored.Pos < x.covered {
			// A job that the index lacks was closed, perhaps by a record in a gap.
			if e, err := x.index.Get(r.ID); err != nil || !e.Exists() || e.Order != r.Order {
				return err
			}
		}
		return to.Add(stored.Payload)
	}, func(*ringlog.DamageError) {})
	if err != nil {
		return err
	}
	for _, a := range x.affected {
		r := a.Restated()
		if x.inGap(a.Body) && !a.hasCopy {
			r = a.Lost(time.Now())
		}
		if !a.Exists() {
			continue
		}
		if err := to.Add(r.AppendTo(nil)); err != nil {
			return err
		}
	}
	return nil
}
