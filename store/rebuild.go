package store

import (
	"errors"
	"fmt"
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
	if err := errors.Join(removeIfPresent(e.indexPath), removeIfPresent(e.indexPath+openingSuffix)); err != nil {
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
	old := e.table.Swap(fresh.table.Load())
	// A panic inside bbolt can leave it locked, and then closing never returns.
	go func() { _ = guard(old.index.close) }()
	e.event.Rebuilt = true
	e.logger.Info("the index is rebuilt")
	return nil
}
