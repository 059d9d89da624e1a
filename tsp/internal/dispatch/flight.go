package dispatch

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/store"
)

// A flight is a job that has an attempt or a write under way, or whose worker may claim it.
type flight struct {
	job     *store.Job
	current *attempt
	late    []*attempt // timed out or claimed, and not current, but their reply would still win
	writes  int
	// unreleased are the attempts that have ended. Their workers keep the replies until those are stored.
	unreleased []delivery.Handle
	leasing    bool
	endLease   func()     // nil without one
	deferred   *store.Job // set if the job became ready while it was busy; it is offered again afterwards
	gaveUp     bool
	ended      bool // the job is done, failed or closed
	claimState
}

func (f *flight) working() bool { return f.current != nil || f.writes > 0 || f.leasing }

// busy reports whether the job must not be started now.
func (f *flight) busy() bool { return f.working() || f.awaitedIn != nil || f.claimed != nil }

func (d *dispatcher) flight(job *store.Job) *flight {
	f := d.flights[job.Ref]
	if f == nil {
		f = &flight{}
		d.flights[job.Ref] = f
	}
	f.job = job
	return f
}

func (f *flight) removeLate(a *attempt) {
	f.late = slices.DeleteFunc(f.late, func(late *attempt) bool { return late == a })
	if f.claimed == a {
		f.claimed = nil
	}
}

// follow takes the new state of a job in flight.
func (d *dispatcher) follow(f *flight, job *store.Job) {
	if job.State.Pending() {
		for _, a := range f.late {
			a.writtenOff = a.writtenOff || job.State == store.Ready && a != f.claimed
		}
		d.noteFree(f, job)
		return
	}
	d.endFlight(f)
	d.stopAwaiting(f)
	d.dropBlocked(f)
	for _, a := range f.late {
		d.addOrphan(a)
		d.abandonUnlessOverdue(a)
	}
	if f.current != nil {
		d.addOrphan(f.current)
		d.Monitor.remove(f.current)
	}
	if cancelled := job.State == store.Failed && !f.gaveUp && !f.job.Expired(time.Now()); cancelled {
		d.freePlaces(f.job.Ref)
	}
}

func (d *dispatcher) endFlight(f *flight) {
	f.ended = true
	delete(d.flights, f.job.Ref)
	d.setClaimable(f, false)
}

// forgetJob takes a job that has become done, failed or closed.
func (d *dispatcher) forgetJob(job *store.Job) {
	delete(d.excused, job.Ref)
	if job.State != store.Closed {
		return
	}
	d.freePlaces(job.Ref)
	if q := d.queues[job.Service]; q != nil {
		d.offerBlocked(q)
	}
}

// settle does what had to wait while a job was busy, if it no longer is: it releases the
// attempts, ends the lease, checks the ttl, and offers the job again.
func (d *dispatcher) settle(f *flight) {
	if f.writes == 0 {
		for _, attempt := range f.unreleased {
			attempt.Release()
		}
		f.unreleased = nil
	}
	if f.endLease != nil && !f.working() {
		f.endLease()
		f.endLease = nil
	}
	if d.resumeClaimed(f); f.ended || f.busy() {
		return
	}
	if len(f.late) == 0 {
		d.endFlight(f)
	}
	d.wakeAt(f.job.Expires)
	if seen := f.deferred; seen != nil {
		f.deferred = nil
		d.offerAgain(seen)
	}
}
