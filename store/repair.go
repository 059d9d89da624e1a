package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// Repair makes a stopped store sound again. It writes a new log with every
// intact record, and keeps the old one under another name. Jobs known to be
// lost stay, as failed. It needs room for a second log, and can be run again
// if it is cut short.
func Repair(dir string, logger *slog.Logger) (Report, error) {
	return examineFolder(dir, func(folder *disk.Dir, x *examination) error {
		if len(x.Damage) == 0 {
			return nil
		}
		if !x.logSound {
			if err := x.replaceLog(folder); err != nil {
				return err
			}
		}
		v, err := Config{Logger: logger}.env()
		if err != nil {
			return err
		}
		v.indexPath = folder.Path(indexName)
		if err := removeIfPresent(v.indexPath); err != nil {
			return err
		}
		e, file, err := openEngine(folder, v)
		if err != nil {
			return err
		}
		return errors.Join(e.stop(), e.closeIndex(), file.Close())
	})
}

func (x *examination) replaceLog(folder *disk.Dir) error {
	const scratch = logName + scratchSuffix
	file, err := folder.Create(scratch)
	if err != nil {
		return err
	}
	if err := errors.Join(x.copyLog(file), file.Close()); err != nil {
		return errors.Join(err, folder.Remove(scratch))
	}
	// A second name, not a move: at no moment is the folder without a log.
	for n := 1; x.Copy == ""; n++ {
		name := folder.Path(fmt.Sprintf("%s.damaged-%d", logName, n))
		if err := os.Link(folder.Path(logName), name); err == nil {
			x.Copy = name
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	if err := folder.Sync(); err != nil {
		return err
	}
	if err := folder.Rename(scratch, logName); err != nil {
		return err
	}
	return folder.Sync()
}

func (x *examination) copyLog(file ringlog.File) error {
	if err := ringlog.Format(file, max(ringlog.MinSize, x.log.Size())); err != nil {
		return err
	}
	log, _, err := ringlog.Open(file)
	if err != nil {
		return err
	}
	to := &copier{log: log}
	err = salvage(x.log, func(stored ringlog.Record, r *record) error {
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
	return to.finish()
}

// A copier fills a new log, and leaves it the reserve that an engine relies on.
type copier struct {
	log     *ringlog.Log
	largest int64
	flushed ringlog.Pos
}

func (c *copier) add(payload []byte) error {
	size := int64(ringlog.Overhead + len(payload))
	c.largest = max(c.largest, size)
	if err := c.ensure(size); err != nil {
		return err
	}
	if _, err := c.log.Append(payload); err != nil || c.log.End()-c.flushed < groupBytes {
		return err
	}
	c.flushed = c.log.End()
	return c.log.Flush()
}

func (c *copier) ensure(free int64) error {
	for c.log.Free() < free {
		if err := c.log.Resize(c.log.Size() + c.log.SlotSize()); err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) finish() error {
	if err := c.ensure(newLedger(c.log.SegmentSize()).reserve(c.largest) + c.log.SegmentSize()); err != nil {
		return err
	}
	return c.log.Stop()
}
