package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// Repair makes a stopped store sound again. It writes a new log with every
// intact record, and keeps the old one under another name. Jobs known to be
// lost stay, as failed. It needs room for a second log, and can be run again
// if it is cut short.
func Repair(dir string, logger *slog.Logger) (Report, error) {
	v, err := Config{Logger: logger}.env()
	if err != nil {
		return Report{}, err
	}
	return examineFolder(dir, func(folder *disk.Dir, x *examination) error {
		if len(x.Damage) == 0 {
			return nil
		}
		if !x.logSound {
			if err := x.replaceLog(folder); err != nil {
				return err
			}
		}
		v.indexDir = folder
		return reindex(folder, logName, v)
	})
}

// reindex gives the log of that name a new index.
func reindex(folder disk.Folder, name string, v env) error {
	if err := errors.Join(disk.RemoveIfPresent(v.indexDir, indexName), folder.Sync()); err != nil {
		return err
	}
	file, err := folder.Open(name)
	if err != nil {
		return err
	}
	e, err := recoverEngine(file, v)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	return errors.Join(e.stop(), e.closeIndex(), file.Close())
}

func (x *examination) replaceLog(folder *disk.Dir) error {
	if err := writeLog(folder, scratchLogName, x.log.Size(), x.copyLog); err != nil {
		return errors.Join(err, disk.RemoveIfPresent(folder, scratchLogName))
	}
	// A second name, not a move: at no moment is the folder without a log.
	for n := 1; x.Copy == ""; n++ {
		name := fmt.Sprintf("%s.damaged-%d", logName, n)
		if err := folder.Link(logName, name); err == nil {
			x.Copy = folder.Path(name)
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if err := folder.Sync(); err != nil {
		return err
	}
	if err := folder.Rename(scratchLogName, logName); err != nil {
		return err
	}
	return folder.Sync()
}

func (x *examination) copyLog(to *copier) error {
	err := salvage(x.log, func(stored ringlog.Record, r *record) error {
		if r.kind == filler {
			return nil
		}
		if stored.Pos < x.covered {
			// A job that the index lacks was closed, perhaps by a record in a gap.
			if e, err := x.index.get(r.ID); err != nil || e.State == absent || e.Order != r.Order {
				return err
			}
		}
		return to.add(stored.Payload)
	}, func(*ringlog.DamageError) {})
	if err != nil {
		return err
	}
	for _, v := range x.victims {
		r := v.restated()
		if x.inGap(v.body) && !v.spare {
			r = v.lost(time.Now())
		}
		if v.State == absent {
			continue
		}
		if err := to.add(r.appendTo(nil)); err != nil {
			return err
		}
	}
	return nil
}
