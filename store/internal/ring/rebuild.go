package ring

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/record"
)

// Rebuild replaces the index with one made from the whole log. Readers keep the old
// Table until it returns.
func (e *Engine) Rebuild(cause error) error {
	if size := e.log.End() - e.log.Tail(); errors.Is(cause, index.ErrLayout) {
		e.env.Logger.Info("rebuilding the index from the log, since another release wrote it", "bytes", size)
	} else {
		e.env.Logger.Warn("rebuilding the index from the log", "cause", cause, "bytes", size)
	}
	e.rebuilding.Store(true)
	defer e.rebuilding.Store(false)
	if err := e.pipeline.commit(); err != nil {
		return err
	}
	if err := e.checkpoints.await(); err != nil && !errors.Is(err, index.ErrDamaged) {
		return err
	}
	if err := e.discardIndex(); err != nil {
		return err
	}
	fresh := e.freshLoader()
	fresh.jobs.lastOrder, fresh.checkpoints.covered = e.jobs.lastOrder, e.log.Tail()
	err := fresh.replay(e.log.Tail())
	if err == nil {
		err = fresh.checkpoints.runNow()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("rebuild the index: %w", err), fresh.checkpoints.closeIndex())
	}
	e.jobs.live, e.jobs.last, e.jobs.lastOrder = fresh.jobs.live, fresh.jobs.last, fresh.jobs.lastOrder
	e.checkpoints.covered, e.checkpoints.began, e.checkpoints.noRoom = fresh.checkpoints.covered, fresh.checkpoints.began, fresh.checkpoints.noRoom
	_ = e.jobs.table.Swap(fresh.jobs.table.Load()).File().Close() // nothing in the old file is wanted
	e.pipeline.event.Rebuilt = true
	e.env.Logger.Info("the index is rebuilt")
	return nil
}

// discardIndex deletes the index, but first makes sure that the whole log is readable.
// If it is not, the index may be all that tells a repair which jobs were lost and which
// were closed.
func (e *Engine) discardIndex() error {
	if present, err := e.env.IndexDir.Has(index.FileName); present || err != nil {
		if err := record.Scan(e.log, e.log.Tail(), func(ringlog.Record, *record.Record) error { return nil }, nil); err != nil {
			return fmt.Errorf("rebuild the index: %w", err)
		}
	}
	return disk.RemoveIfPresent(e.env.IndexDir, index.FileName)
}

// RebuildInMemory is Rebuild for an Engine from Inspect. It reads all jobs from the
// log into memory, and leaves the index file as it is.
func (e *Engine) RebuildInMemory() error {
	fresh := e.freshLoader()
	if err := fresh.replay(e.log.Tail()); err != nil {
		return MarkDamage(err)
	}
	return e.jobs.table.Swap(fresh.jobs.table.Load()).File().Close()
}
