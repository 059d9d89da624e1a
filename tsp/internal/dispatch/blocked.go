package dispatch

import (
	"errors"
	"slices"
	"time"

	"github.com/titanicmq/titanic/store"
)

// blocked is the outcomes of one service for which the store has no room. They
// wait in memory, and the service starts no more jobs, while other services go on.
//
// Room comes from closes, and a client that collects replies in order closes
// nothing until it has the oldest. So the oldest outcome is offered first, with an
// overdraft, and the service's oldest job still runs if it has no outcome yet.
type blocked struct {
	outcomes []*outcome // oldest job first
	awaited  *store.Job // the service's oldest job, if that is ready to run
	offered  *outcome   // the one that the store has now
	again    bool       // something has changed since it was offered
	timer    *time.Timer
}

// warnEvery spaces out the log lines about a store that stays full.
const warnEvery = time.Minute

func (d *dispatcher) block(o *outcome) {
	q := d.queue(o.flight.job.Service)
	if q.blocked == nil {
		q.blocked = &blocked{}
	}
	b := q.blocked
	i, _ := slices.BinarySearchFunc(b.outcomes, o, func(x, y *outcome) int { return x.flight.job.Compare(y.flight.job.Ref) })
	b.outcomes = slices.Insert(b.outcomes, i, o)
	d.writes.blockedBytes += o.bytes
	d.Monitor.setBlocked(q.service, len(b.outcomes))
	if i == 0 {
		d.offerBlocked(q)
	}
}

// offerBlocked offers the store a service's oldest outcome that waits, if it has any.
func (d *dispatcher) offerBlocked(q *queue) {
	b := q.blocked
	if b == nil {
		return
	}
	b.again = b.offered != nil
	if b.again {
		return
	}
	if b.timer != nil {
		b.timer.Stop()
	}
	o := b.outcomes[0]
	change := o.change
	if d.shared == nil { // only the ring has overdrafts
		change = store.Overdraw{Change: change, Oldest: d.findOldest(q, o.flight.job)}
	}
	b.offered = o
	d.apply(change, func(err error) { d.endOffer(q, b, o, err) })
}

// endOffer takes the store's answer to offerBlocked.
func (d *dispatcher) endOffer(q *queue, b *blocked, o *outcome, err error) {
	b.offered = nil
	if refused := errors.Is(err, store.ErrFull) || o.awaitsStore(err); !refused || o.flight.ended {
		d.unblock(q, o, err)
		b.again = true
	} else if time.Since(d.writes.lastWarning) >= warnEvery {
		d.writes.lastWarning = time.Now()
		d.Logger.Warn("a service waits for room for its replies: collect and close jobs, or raise --max-size", "service", q.service, "error", err)
	}
	if b.again {
		d.offerBlocked(q)
	} else {
		b.timer = d.after(refusedPause, func() { d.offerBlocked(q) })
	}
}

// findOldest reports whether no older job of the service is waiting. If one is
// and is ready, it is made the next to run.
func (d *dispatcher) findOldest(q *queue, job *store.Job) bool {
	q.blocked.awaited = nil
	waiting, err := store.OldestWaiting(d.Store, q.service)
	if err != nil {
		d.cannotRead(err)
		return false
	}
	if len(waiting) == 0 || waiting[0].Compare(job.Ref) >= 0 {
		return true
	}
	if f := d.flights[waiting[0].Ref]; waiting[0].State == store.Ready && (f == nil || !f.busy()) {
		q.blocked.awaited = &waiting[0]
		d.markDirty(q)
	}
	return false
}

func (d *dispatcher) unblock(q *queue, o *outcome, err error) {
	b, wereMany := q.blocked, d.writes.manyBlocked()
	b.outcomes = slices.DeleteFunc(b.outcomes, func(other *outcome) bool { return other == o })
	d.writes.blockedBytes -= o.bytes
	d.Monitor.setBlocked(q.service, len(b.outcomes))
	if len(b.outcomes) == 0 {
		q.blocked = nil
		d.markDirty(q)
	}
	if wereMany && !d.writes.manyBlocked() {
		d.markAllDirty()
	}
	d.finish(o, err)
}

// dropBlocked is for a job that has ended.
func (d *dispatcher) dropBlocked(f *flight) {
	q := d.queues[f.job.Service]
	if q == nil || q.blocked == nil {
		return
	}
	b := q.blocked
	for _, o := range slices.Clone(b.outcomes) {
		if o.flight == f && o != b.offered {
			d.unblock(q, o, nil)
		}
	}
}
