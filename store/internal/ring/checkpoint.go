package ring

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
)

// A checkpoint begins when any of these limits is reached. They bound the work of a restart.
const (
	// CheckpointEntries limits the entries that have changed since the last checkpoint.
	CheckpointEntries = 16 << 10
	// CheckpointAge limits the time since the last checkpoint began.
	CheckpointAge = time.Second
	// checkpointBytes limits the bytes of the log that the index does not cover.
	checkpointBytes = 32 << 20
)

// MaxInMemory bounds the entries in memory. Past it, changes wait for the running checkpoint.
const MaxInMemory = 128 << 10

// A checkpointer brings the index up to date in the background. Its invariants:
//
//   - At most one checkpoint runs, and it begins only when nothing is staged.
//   - The index never covers more than the log's header says is synced.
//   - A checkpoint that finds no room is not fatal. Its entries stay in memory for the next.
type checkpointer struct {
	env  *Env
	log  *ringlog.Log
	jobs *jobTable

	covered ringlog.Pos // the index on disk has every record before this
	began   time.Time   // when the last checkpoint did
	running *checkpoint
	noRoom  bool // the last checkpoint ran out of disk space or of file descriptors
}

// A checkpoint is one write to the index. The writer may read file and err once done is closed.
type checkpoint struct {
	covered ringlog.Pos
	done    chan struct{}
	file    index.File // the one to use from now on
	err     error
}

// stalled reports whether the index cannot be written, and memory has as many jobs as it
// may.
func (c *checkpointer) stalled() bool {
	return c.noRoom && c.jobs.table.Load().Unwritten() >= MaxInMemory
}

// runIfDue begins a checkpoint if one is due, or completes the running one if that has
// ended. It waits only if too many entries are in memory.
func (c *checkpointer) runIfDue() error {
	inMemory := c.jobs.table.Load().InMemory()
	if c.running != nil {
		select {
		case <-c.running.done:
		default:
			if inMemory < MaxInMemory || c.noRoom {
				return nil
			}
		}
		return c.await()
	}
	unseen := int64(c.log.End() - c.covered)
	large := inMemory >= CheckpointEntries || unseen >= min(checkpointBytes, c.log.CapacityAt(c.log.Size())/8)
	old := c.env.Clock().Sub(c.began) >= CheckpointAge
	upToDate, due := inMemory == 0 && unseen == 0, old || large && !c.noRoom
	if c.env.IndexDir == nil || upToDate || !due {
		return nil
	}
	return c.begin(c.log.End())
}

// runNow brings the index up to date and waits for that, unless there is no room for it.
func (c *checkpointer) runNow() error { return c.runAt(c.log.End()) }

// runAt is runNow for a table that has only the records before the given position.
func (c *checkpointer) runAt(covered ringlog.Pos) error {
	if err := c.await(); err != nil || c.env.IndexDir == nil {
		return err
	}
	if c.noRoom && c.env.Clock().Sub(c.began) < fullPause {
		return nil
	}
	if err := c.begin(covered); err != nil {
		return err
	}
	return c.await()
}

func (c *checkpointer) begin(covered ringlog.Pos) error {
	if err := c.log.Mark(); err != nil {
		return err
	}
	t := c.jobs.table.Load()
	run := &checkpoint{covered: covered, done: make(chan struct{}), file: t.File()}
	changed := t.Freeze(CheckpointEntries)
	meta := Meta{Log: c.log.ID(), Covered: covered, Last: c.jobs.last, lastOrder: c.jobs.lastOrder, live: c.jobs.live}
	encoded := meta.encode()
	c.running, c.began = run, c.env.Clock()
	c.env.Spawn(func() {
		defer close(run.done)
		run.file, run.err = run.file.Checkpoint(c.env.IndexDir, c.env.IndexMode, changed, encoded, c.env.Logger)
	})
	return nil
}

// await waits for the running checkpoint, if any, and tells the table how it ended.
func (c *checkpointer) await() error {
	run, t := c.running, c.jobs.table.Load()
	if run == nil {
		return nil
	}
	<-run.done
	c.running = nil
	if disk.IsFull(run.err) || errors.Is(run.err, syscall.EMFILE) || errors.Is(run.err, syscall.ENFILE) {
		if !c.noRoom {
			c.env.Logger.Warn("the index cannot be written for now; the log still has every job", "error", run.err)
		}
		c.noRoom = true
		t.Thaw()
		return nil
	}
	if run.err != nil {
		return fmt.Errorf("write the index: %w", run.err)
	}
	old := t.File()
	t.Absorb(run.file)
	c.covered, c.noRoom = run.covered, false
	if old != run.file {
		return old.Close()
	}
	return nil
}

func (c *checkpointer) closeIndex() error {
	return errors.Join(c.await(), c.jobs.table.Load().File().Close())
}
