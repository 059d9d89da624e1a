package dispatch

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/store"
)

const (
	// maxUnstored bounds the memory of outcomes that wait for the disk.
	maxUnstored = 64 << 20
	writeWeight = 1 << 10 // of a write, besides its reply
	// refusedPause is how often a store that is full or unavailable is offered an outcome again.
	refusedPause = 250 * time.Millisecond
)

// writes are the outcomes on their way into the store. While it cannot keep up
// or refuses them, no attempt starts: running jobs whose replies cannot be kept
// would only run them again and again.
type writes struct {
	weight  int
	refused int
}

func (w *writes) clogged() bool { return w.refused > 0 || w.weight >= maxUnstored }

func (d *dispatcher) write(f *flight, change store.Change, size int) {
	f.writes++
	d.writes.weight += size + writeWeight
	d.apply(change, false, func(err error) {
		f.writes--
		d.writes.weight -= size + writeWeight
		if _, isReply := change.(store.Finish); isReply && errors.Is(err, store.ErrTooLarge) && !f.ended {
			d.giveUp(f, "the reply is "+err.Error())
		}
		d.settle(f)
	})
}

// apply keeps offering a change while the store is full or unavailable. Any other
// error is about this change alone, or has stopped the store and with it the server.
func (d *dispatcher) apply(change store.Change, wasRefused bool, done func(error)) {
	d.Store.Apply([]store.Change{change}, func(results []store.Result) {
		d.inbox.Put(func() {
			wasClogged := d.writes.clogged()
			refused := worthRepeating(change, results[0].Err)
			d.countRefusal(wasRefused, refused, results[0].Err)
			if refused {
				d.after(refusedPause, func() { d.apply(change, true, done) })
				return
			}
			done(results[0].Err)
			if wasClogged && !d.writes.clogged() {
				for _, q := range d.queues {
					d.stir(q)
				}
			}
		})
	})
}

// worthRepeating is false for a Postpone that may have been made, since it would
// count twice. If it was not, the end of its lease makes the job ready again.
func worthRepeating(change store.Change, err error) bool {
	_, counts := change.(store.Postpone)
	return errors.Is(err, store.ErrFull) || errors.Is(err, store.ErrUnavailable) && !counts
}

func (d *dispatcher) countRefusal(was, is bool, cause error) {
	if is && !was {
		if d.writes.refused++; d.writes.refused == 1 && errors.Is(cause, store.ErrFull) {
			d.Logger.Warn("dispatch is paused: the store is too full for a reply; close jobs or raise --max-size", "error", cause)
		} else if d.writes.refused == 1 {
			d.Logger.Warn("dispatch is paused until the store takes replies again", "error", cause)
		}
	}
	if was && !is {
		if d.writes.refused--; d.writes.refused == 0 {
			d.Logger.Info("dispatch resumes")
		}
	}
}
