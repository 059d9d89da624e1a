package dispatch

import (
	"cmp"
	"math"
	"slices"

	"github.com/titanicmq/titanic/store"
)

// A place is what an open attempt takes up of its service's limit and capacity.
//
// An attempt that has timed out goes on taking its place, as overdue, until its worker
// has stopped, answers or is lost. Nobody tells of the loss of a lossy attempt. So
// that is overdue only under a limit, and at most until
// the server's own timeout, which is when a request is taken for lost.
type place struct {
	overdue bool
	// freed means that the job was cancelled or closed, which gives the limit's
	// place back. That is how an operator gets past a worker that hangs.
	freed bool
	// writtenOff gives a lossy attempt's place back. For an attempt that timed out, that
	// waits until its retry is due.
	writtenOff bool
}

func (p place) countsAgainstLimit() bool { return !p.freed && (p.overdue || !p.writtenOff) }

// room is how many more attempts the service may have.
func (d *dispatcher) room(q *queue) int {
	if q.settings.Paused || q.capacity.Slots == 0 {
		return 0
	}
	limited, sent := q.leasing+q.awaited+d.elsewhere(q), q.leasing
	for _, a := range q.open {
		if a.countsAgainstLimit() {
			limited++
		}
		if !a.lossy || !a.writtenOff {
			sent++
		}
	}
	underLimit := cmp.Or(q.settings.Limit, math.MaxInt) - limited
	if d.writes.manyBlocked() { // each further reply may have to wait in memory too
		underLimit = min(underLimit, 1-limited)
	}
	if q.capacity.Guessed && q.settings.Limit > 0 { // the limit replaces the guess
		return underLimit
	}
	return min(underLimit, q.capacity.Slots-sent)
}

// beginOverdue is for an attempt that has just timed out.
func (d *dispatcher) beginOverdue(a *attempt) {
	untilLost := d.Timeout - a.timeout
	a.overdue = !a.freed && (!a.lossy || a.queue.settings.Limit > 0 && untilLost > 0)
	if !a.overdue {
		d.Monitor.remove(a)
		return
	}
	d.Monitor.setOverdue(a)
	if a.lossy {
		a.timer = d.after(untilLost, func() { d.endOverdue(a) })
	}
}

func (d *dispatcher) endOverdue(a *attempt) {
	if !a.overdue {
		return
	}
	a.overdue = false
	d.Monitor.remove(a)
	d.markDirty(a.queue)
	if a.flight.ended {
		d.abandonUnlessOverdue(a)
	}
}

// abandonUnlessOverdue stops listening for the reply of an attempt that has timed out.
func (d *dispatcher) abandonUnlessOverdue(a *attempt) {
	if !a.overdue {
		a.writtenOff = true
		d.markDirty(a.queue)
		if a.lossy {
			a.handle.Release()
		}
	}
}

// addOrphan stops an attempt that is still open although its job has ended.
func (d *dispatcher) addOrphan(a *attempt) {
	d.orphans[a.ref] = append(d.orphans[a.ref], a)
	a.handle.Stop()
}

// freePlaces is for a job that was cancelled or closed.
func (d *dispatcher) freePlaces(job store.Ref) {
	for _, a := range d.orphans[job] {
		a.freed = true
		d.endOverdue(a)
		d.markDirty(a.queue)
	}
	delete(d.orphans, job)
}

// releasePlace gives back the place of an attempt that the link has ended.
func (d *dispatcher) releasePlace(a *attempt) {
	a.overdue = false
	d.Monitor.remove(a)
	if !a.flight.ended {
		return
	}
	if d.orphans[a.ref] = slices.DeleteFunc(d.orphans[a.ref], func(other *attempt) bool { return other == a }); len(d.orphans[a.ref]) == 0 {
		delete(d.orphans, a.ref)
	}
}

// noteAbsence is for a service that has lost its last worker. Its lossy
// attempts may be lost. They may also be kept for the next worker, so they
// keep their places.
func (d *dispatcher) noteAbsence(q *queue) {
	for _, a := range q.open {
		a.interrupted = a.lossy
	}
}
