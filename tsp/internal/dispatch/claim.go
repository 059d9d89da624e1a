package dispatch

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// A multiplexed worker keeps running a job when it loses the way to its server, and claims the
// attempt when it has connected again. A claimed attempt is at first a late one, whose reply
// would win. It becomes the current one as soon as its job is free to run.
//
// Until the claim comes, the job must not go to another worker. So the jobs for which one may come
// are awaited, for claimTime from when a broker is connected. Those are:
//
//   - the jobs whose broker was lost, or whose worker has said that it is connecting again;
//   - at the start, those that the store has kept a list of (running.go);
//   - in a cluster, those whose lease another node has lost or given up without an outcome.

// claimTime is twice the longest pause between a worker's tries to connect.
const claimTime = 2 * time.Second

type claims struct {
	connected bool
	awaited   map[*flight]struct{}
	// leased has the jobs that other nodes are running, with their counts of attempts.
	leased  map[store.Ref]int
	running runningList
}

// claimState is a flight's part in this.
type claimState struct {
	claimable  bool        // its worker may be a multiplexed one
	awaitedIn  *queue      // nil unless it is awaited
	awaitTimer *time.Timer // nil while no broker is connected
	claimed    *attempt    // it is to become the current one
	free       *store.Job  // set if the job has been seen free to run since then
}

func newClaims(jobs store.Store) claims {
	keeper, _ := jobs.(store.RunningKeeper)
	return claims{awaited: map[*flight]struct{}{}, leased: map[store.Ref]int{}, running: runningList{keeper: keeper}}
}

// awaitClaim keeps a job from being started for a while. It counts against its service's limit meanwhile.
func (d *dispatcher) awaitClaim(f *flight) {
	if f.awaitedIn == nil {
		f.awaitedIn, d.claims.awaited[f] = d.queue(f.job.Service), struct{}{}
		f.awaitedIn.awaited++
		d.setClaimable(f, true)
		d.timeAwaiting(f)
	}
}

func (d *dispatcher) timeAwaiting(f *flight) {
	if f.awaitTimer != nil {
		f.awaitTimer.Stop()
		f.awaitTimer = nil
	}
	if f.awaitedIn == nil || !d.claims.connected {
		return
	}
	var timer *time.Timer
	timer = d.after(claimTime, func() {
		if f.awaitTimer == timer {
			d.stopAwaiting(f)
			d.settle(f)
		}
	})
	f.awaitTimer = timer
}

func (d *dispatcher) stopAwaiting(f *flight) {
	if q := f.awaitedIn; q != nil {
		f.awaitedIn = nil
		delete(d.claims.awaited, f)
		d.timeAwaiting(f)
		q.awaited--
		d.markDirty(q)
	}
}

func (d *dispatcher) setConnected(connected bool) {
	d.claims.connected = connected
	for f := range d.claims.awaited {
		d.timeAwaiting(f)
	}
}

// followLease takes news of a job in a cluster.
func (d *dispatcher) followLease(job *store.Job) {
	attempts, wasLeased := d.claims.leased[job.Ref]
	if d.isElsewhere(job) {
		d.claims.leased[job.Ref] = job.Attempts
		return
	}
	delete(d.claims.leased, job.Ref)
	if f := d.flights[job.Ref]; wasLeased && isFree(job) && job.Attempts == attempts && (f == nil || !f.busy()) {
		d.awaitClaim(d.flight(job))
	}
}

func isFree(job *store.Job) bool { return job.State == store.Ready && job.Node == "" }

func refOf(label delivery.Label) store.Ref { return store.Ref{ID: label.Job, Order: label.Order} }

// takeClaim looks up the job of a claim. A stopping dispatcher leaves the claim to the next.
func (d *dispatcher) takeClaim(claim delivery.Claim) {
	if d.stopping {
		return
	}
	ref := refOf(claim.Label)
	if d.shared == nil {
		job, err := d.Store.Job(ref.ID)
		d.judgeClaim(claim, &job, err)
		return
	}
	// The lookup is a round trip. Meanwhile the flight keeps the job from starting, and hears if it ends.
	f := d.flights[ref]
	if f == nil {
		f = d.flight(&store.Job{Ref: ref, Service: claim.Service})
	}
	d.awaitClaim(f)
	go func() {
		job, err := d.Store.Job(ref.ID)
		d.inbox.Put(func() {
			if f.ended && err == nil && job.State.Pending() { // what was read may be out of date
				d.takeClaim(claim)
			} else {
				d.judgeClaim(claim, &job, err)
			}
		})
	}()
}

func (d *dispatcher) judgeClaim(claim delivery.Claim, job *store.Job, err error) {
	number := int(claim.Label.Number)
	switch {
	case d.stopping:
	case err != nil && !errors.Is(err, store.ErrUnknown):
		d.cannotRead(err)
		d.after(errorPause, func() { d.takeClaim(claim) })
	case err != nil || job.Ref != refOf(claim.Label) || !job.State.Pending():
		refuse(claim)
		if f := d.flights[refOf(claim.Label)]; f != nil {
			d.stopAwaiting(f)
			d.settle(f)
		}
	case job.Service != claim.Service || number > job.Attempts+1:
		refuse(claim)
	default:
		d.adopt(claim, job)
	}
}

func refuse(claim delivery.Claim) {
	claim.Attempt.Stop()
	claim.Attempt.Release()
}

// A claimRole is what a claimed attempt is to its job.
type claimRole uint8

const (
	onlyLate   claimRole = iota // its reply would win, but the job does not wait for it
	ending                      // the job waits for it, though it has its reply or has run out of time
	continuing                  // the job waits for it, and it runs on
)

func roleOf(a *attempt, claim delivery.Claim) claimRole {
	f := a.flight
	runsInTime := !claim.Finished && (a.limit == 0 || claim.Age < a.limit)
	uncounted := int(a.number) > f.job.Attempts && !a.mayBeStale
	switch {
	case f.claimed != nil:
		return onlyLate
	case runsInTime && (uncounted || int(a.number) == f.job.Attempts): // one that was counted as lost stands in for the next
		return continuing
	case uncounted:
		return ending
	}
	return onlyLate
}

func (d *dispatcher) adopt(claim delivery.Claim, job *store.Job) {
	f := d.flight(job)
	a := d.newAttempt(f, d.queue(job.Service), claim.Label.Number)
	a.handle, a.began = claim.Attempt, a.began.Add(-claim.Age)
	if a.limit > 0 && !claim.Finished {
		a.since = a.began
	}
	f.late = append(f.late, a)
	d.Logger.Debug("a worker has claimed an attempt", "job", tsp.ID(job.ID).String(), "attempt", claim.Label.Number)
	// Only a job that has been retried by hand has an error and no attempts.
	a.mayBeStale = claim.Finished && job.Attempts == 0 && job.Error != ""
	role := roleOf(a, claim)
	if role != onlyLate {
		f.claimed = a
		if d.stopAwaiting(f); d.excused[job.Ref] > 0 { // that was no interruption after all
			d.excused[job.Ref]--
		}
	} else if a.limit > 0 && !claim.Finished {
		a.handle.Stop()
	}
	if role == continuing && f.current != nil && f.current.number == a.number {
		d.replaceCurrent(f)
	}
	d.setClaimable(f, true)
	d.noteFree(f, job)
	claim.Attempt.Resume(a)
}

// replaceCurrent is for a claim of the attempt that is current. Either the broker has yet to notice
// that the worker's old connection is dead, or the claim is so late that the job has been started again.
func (d *dispatcher) replaceCurrent(f *flight) {
	replaced := f.current
	replaced.stopTimer()
	d.Monitor.remove(replaced)
	d.promoteClaimed(f)
	replaced.handle.Release()
}

// awaitClaimAfter takes the error with which one of a job's attempts has ended.
func (d *dispatcher) awaitClaimAfter(f *flight, cause error) {
	if mayStillRun(cause) && f.claimable && !f.ended {
		d.awaitClaim(f)
	}
}

func mayStillRun(cause error) bool {
	return errors.Is(cause, delivery.ErrBrokerLost) || errors.Is(cause, delivery.ErrWorkerMoved)
}

// isInterruption reports whether an attempt was cut short by something other than its job.
func isInterruption(cause error) bool {
	return mayStillRun(cause) || errors.Is(cause, delivery.ErrWorkerLeft)
}

// noteFree takes the latest news of an unfinished job in flight.
func (d *dispatcher) noteFree(f *flight, job *store.Job) {
	if f.free = nil; f.claimed != nil && job.State == store.Ready && !d.isElsewhere(job) {
		f.free, f.deferred = job, job
		d.resumeClaimed(f)
	}
}

// resumeClaimed makes a claimed attempt the current one, if its job is free. In a cluster it first asks for the lease.
func (d *dispatcher) resumeClaimed(f *flight) {
	if f.claimed == nil || f.free == nil || f.working() || f.ended || d.stopping {
		return
	}
	job := f.free
	if f.job, f.free = job, nil; d.shared != nil {
		d.lease(f.claimed.queue, job)
	} else {
		d.promoteClaimed(f)
	}
}

func (d *dispatcher) promoteClaimed(f *flight) {
	a := f.claimed
	if f.removeLate(a); a.limit == 0 {
		a.since = time.Now()
	}
	d.makeCurrent(a)
}
