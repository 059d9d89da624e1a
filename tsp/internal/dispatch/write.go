package dispatch

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

const (
	// maxUnstored bounds the memory of outcomes that wait for the disk.
	maxUnstored     = 64 << 20
	outcomeOverhead = 1 << 10 // the bytes that an outcome is counted as, besides its reply
	// refusedPause is how often a store that is full or unavailable is offered an outcome again.
	refusedPause = 250 * time.Millisecond
)

// writes are the outcomes on their way into the store. While it cannot keep up
// or is unavailable, no attempt starts: running jobs whose replies cannot be kept
// would only run them again and again.
type writes struct {
	bytes       int
	unavailable int // outcomes that wait for the store to come back

	blockedBytes int // of those that wait for room, which are not in bytes
	lastWarning  time.Time
}

func (w *writes) backedUp() bool    { return w.unavailable > 0 || w.bytes >= maxUnstored }
func (w *writes) manyBlocked() bool { return w.blockedBytes >= maxUnstored }

// An outcome is the change that ends an attempt.
type outcome struct {
	flight *flight
	change store.Change
	bytes  int
}

// awaitsStore reports whether the outcome is to be offered again because the store
// was unavailable. A Postpone or Snooze is not, since it may have been made and would count
// twice. If it was not made, the end of its lease makes the job ready again.
func (o *outcome) awaitsStore(err error) bool {
	return errors.Is(err, store.ErrUnavailable) && !job.PutsOff(o.change)
}

func (d *dispatcher) write(f *flight, change store.Change, size int) {
	o := &outcome{f, change, size + outcomeOverhead}
	f.writes++
	d.writes.bytes += o.bytes
	d.store(o, false)
}

// store keeps offering an outcome while the store is unavailable.
func (d *dispatcher) store(o *outcome, wasUnavailable bool) {
	d.apply(o.change, func(err error) { d.endStore(o, wasUnavailable, err) })
}

// endStore takes the store's answer to an outcome.
func (d *dispatcher) endStore(o *outcome, wasUnavailable bool, err error) {
	wasBackedUp := d.writes.backedUp()
	unavailable := o.awaitsStore(err)
	d.countUnavailable(wasUnavailable, unavailable, err)
	if unavailable {
		d.after(refusedPause, func() { d.store(o, true) })
		return
	}
	d.writes.bytes -= o.bytes
	if errors.Is(err, store.ErrFull) && !o.flight.ended {
		d.block(o)
	} else {
		d.finish(o, err)
	}
	if wasBackedUp && !d.writes.backedUp() {
		d.markAllDirty()
	}
}

// apply makes one change, and posts its result to the dispatcher.
func (d *dispatcher) apply(change store.Change, done func(error)) {
	d.Store.Apply([]store.Change{change}, func(results []store.Result) { d.inbox.Put(func() { done(results[0].Err) }) })
}

// finish ends an outcome that will not be offered again. An error is about this change
// alone, or has stopped the store and with it the server.
func (d *dispatcher) finish(o *outcome, err error) {
	f := o.flight
	f.writes--
	if err != nil && !job.IsRefusal(err) && !errors.Is(err, store.ErrUnavailable) { // the store has stopped, so the worker keeps its reply for the next server
		f.unreleased = nil
	}
	if reply, isReply := o.change.(store.Finish); isReply && errors.Is(err, store.ErrTooLarge) && !f.ended {
		d.giveUp(f, reply.Attempt, "the reply is "+err.Error())
	}
	d.settle(f)
}

func (d *dispatcher) markAllDirty() {
	for _, q := range d.queues {
		if q.window != nil {
			d.markDirty(q)
		}
	}
}

func (d *dispatcher) countUnavailable(was, is bool, cause error) {
	if is && !was {
		if d.writes.unavailable++; d.writes.unavailable == 1 {
			d.Logger.Warn("dispatch is paused until the store takes replies again", "error", cause)
		}
	}
	if was && !is {
		if d.writes.unavailable--; d.writes.unavailable == 0 {
			d.Logger.Info("dispatch resumes")
		}
	}
}
