package store

import (
	"errors"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// writeLog makes a new log under a name. After an error the file may be left, incomplete.
func writeLog(folder disk.Folder, name string, size int64, fill func(*copier) error) error {
	file, err := folder.Create(name)
	if err != nil {
		return err
	}
	to := &copier{}
	if err = ringlog.Format(file, max(ringlog.MinSize, size)); err == nil {
		to.log, _, err = ringlog.Open(file)
	}
	if err == nil {
		err = fill(to)
	}
	if err == nil {
		err = to.finish()
	}
	return errors.Join(err, file.Close())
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
