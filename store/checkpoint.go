package store

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
)

// A checkpoint is taken at the first of these. They bound the work of a restart.
const (
	checkpointEntries = 16 << 10
	checkpointBytes   = 32 << 20
	checkpointAge     = time.Second
)

// maxRecent bounds the entries in memory. Past it, changes wait for the index.
const maxRecent = 128 << 10

type checkpoints struct {
	covered ringlog.Pos // by the index on disk
	began   time.Time
	running *checkpoint
	noRoom  bool // the last one ran out of space or of descriptors
}

type checkpoint struct {
	covered ringlog.Pos
	done    chan struct{}
	index   index // the one to use from now on
	err     error
}

// indexStalled reports whether memory is used up by jobs that the index has no room for.
func (e *engine) indexStalled() bool {
	return e.checkpoints.noRoom && e.table.Load().active.present+e.table.Load().frozen.present >= maxRecent
}

func (e *engine) checkpointIfDue() error {
	c := &e.checkpoints
	recent := e.table.Load().recent()
	if c.running != nil {
		select {
		case <-c.running.done:
		default:
			if recent < maxRecent || c.noRoom {
				return nil
			}
		}
		return e.awaitCheckpoint()
	}
	unseen := int64(e.log.End() - c.covered)
	large := recent >= checkpointEntries || unseen >= min(checkpointBytes, e.capacity()/8)
	old := e.clock().Sub(c.began) >= checkpointAge
	if e.indexDir == nil || recent == 0 && unseen == 0 || !old && (!large || c.noRoom) {
		return nil
	}
	return e.beginCheckpoint(e.log.End())
}

// checkpointNow brings the index up to date, unless there is no room for that.
// Nothing may be staged.
func (e *engine) checkpointNow() error { return e.checkpointAt(e.log.End()) }

func (e *engine) checkpointAt(covered ringlog.Pos) error {
	if err := e.awaitCheckpoint(); err != nil || e.indexDir == nil {
		return err
	}
	if e.checkpoints.noRoom && e.clock().Sub(e.checkpoints.began) < fullPause {
		return nil
	}
	if err := e.beginCheckpoint(covered); err != nil {
		return err
	}
	return e.awaitCheckpoint()
}

func (e *engine) beginCheckpoint(covered ringlog.Pos) error {
	// The index must never be ahead of what the log knows to be synced.
	if err := e.log.Mark(); err != nil {
		return err
	}
	t := e.table.Load()
	c, changed := &checkpoint{covered: covered, done: make(chan struct{}), index: t.index}, t.freeze()
	m := meta{log: e.log.ID(), covered: covered, last: e.last, lastOrder: e.lastOrder, ledger: e.ledger}
	encoded := m.encode()
	e.checkpoints.running, e.checkpoints.began = c, e.clock()
	e.spawn(func() {
		defer close(c.done)
		c.index, c.err = e.writeIndex(c.index, changed, encoded)
	})
	return nil
}

// writeIndex runs in the background.
func (v *env) writeIndex(x index, changed *layer, meta []byte) (index, error) {
	if x.db == nil {
		db, err := createBolt(v.indexDir, indexName, v.indexMode)
		if err == nil {
			err = index{db}.write(changed, meta)
		}
		if err != nil {
			return x, errors.Join(err, disk.RemoveIfPresent(v.indexDir, indexName), index{db}.close())
		}
		return index{db}, nil
	}
	if err := x.write(changed, meta); err != nil || !x.bloated() {
		return x, err
	}
	dense, err := x.compacted(v.indexDir, v.indexMode)
	if err != nil {
		v.logger.Warn("the index could not be compacted", "error", err)
	}
	return dense, nil
}

func (e *engine) awaitCheckpoint() error {
	c, t := e.checkpoints.running, e.table.Load()
	if c == nil {
		return nil
	}
	<-c.done
	e.checkpoints.running = nil
	if disk.IsFull(c.err) || errors.Is(c.err, syscall.EMFILE) || errors.Is(c.err, syscall.ENFILE) {
		if !e.checkpoints.noRoom {
			e.logger.Warn("the index cannot be written for now; the log still has every job", "error", c.err)
		}
		e.checkpoints.noRoom = true
		t.thaw()
		return nil
	}
	if c.err != nil {
		return fmt.Errorf("write the index: %w", c.err)
	}
	old := t.index
	t.absorb(c.index)
	e.checkpoints.covered, e.checkpoints.noRoom = c.covered, false
	if old != c.index {
		return old.close()
	}
	return nil
}
