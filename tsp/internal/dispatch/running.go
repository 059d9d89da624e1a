package dispatch

import (
	"time"

	"github.com/titanicmq/titanic/store"
)

// keepInterval is the least time between two lists of running jobs.
const keepInterval = 100 * time.Millisecond

// A runningList has the store keep the jobs that workers could claim after a restart. It is only
// a hint. If a job is missing, that may be started again before its claim comes.
type runningList struct {
	keeper  store.RunningKeeper // nil if the store is none
	changed bool
	resting bool // a list was made within keepInterval
}

func (d *dispatcher) setClaimable(f *flight, claimable bool) {
	if f.claimable != claimable {
		f.claimable, d.claims.running.changed = claimable, true
	}
}

func (d *dispatcher) keepRunningIfDue() {
	if list := &d.claims.running; list.changed && !list.resting && list.keeper != nil {
		d.keepRunning()
		list.resting = true
		d.after(keepInterval, func() { list.resting = false })
	}
}

func (d *dispatcher) keepRunning() {
	list := &d.claims.running
	if !list.changed || list.keeper == nil {
		return
	}
	var running []store.Ref
	for ref, f := range d.flights {
		if f.claimable {
			running = append(running, ref)
		}
	}
	list.keeper.KeepRunning(running)
	list.changed = false
}

// awaitEarlierJobs is for the start.
func (d *dispatcher) awaitEarlierJobs() {
	if d.shared != nil {
		for _, job := range d.shared.Leased() {
			d.followLease(&job)
		}
	}
	if d.claims.running.keeper == nil {
		return
	}
	d.claims.running.changed = true
	for _, ref := range d.claims.running.keeper.Running() {
		if job, err := d.Store.Job(ref.ID); err == nil && job.Ref == ref && job.State.Pending() {
			d.awaitClaim(d.flight(&job))
		}
	}
}
