package store

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// rebuild replaces the index with one made from the whole log. Readers keep
// the old table meanwhile, and whoever finds that damaged waits.
func (e *engine) rebuild(cause error) error {
	e.logger.Warn("rebuilding the index from the log", "cause", cause, "bytes", e.log.End()-e.log.Tail())
	e.rebuilding.Store(true)
	defer e.rebuilding.Store(false)
	if err := e.commit(); err != nil {
		return err
	}
	if err := e.awaitCheckpoint(); err != nil && !errors.Is(err, errIndex) {
		return err
	}
	if err := e.discardIndex(); err != nil {
		return err
	}
	fresh := newEngine(e.log, e.env)
	fresh.lastOrder, fresh.checkpoints.covered = e.lastOrder, e.log.Tail()
	err := fresh.replay(e.log.Tail())
	if err == nil {
		err = fresh.checkpointNow()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("rebuild the index: %w", err), fresh.closeIndex())
	}
	e.ledger, e.last, e.lastOrder, e.checkpoints = fresh.ledger, fresh.last, fresh.lastOrder, fresh.checkpoints
	_ = e.table.Swap(fresh.table.Load()).index.close() // nothing in it is wanted
	e.event.Rebuilt = true
	e.logger.Info("the index is rebuilt")
	return nil
}

// discardIndex first makes sure that the log can replace the index. If it cannot,
// the index may be all that tells Repair which jobs were hit, and which were closed.
func (e *engine) discardIndex() error {
	if present, err := e.indexDir.Has(indexName); present || err != nil {
		if err := scan(e.log, e.log.Tail(), func(ringlog.Record, *record) error { return nil }); err != nil {
			return fmt.Errorf("rebuild the index: %w", err)
		}
	}
	return disk.RemoveIfPresent(e.indexDir, indexName)
}
