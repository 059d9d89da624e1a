package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

const (
	// maxLate bounds the timed-out attempts of one job that are still listened to.
	maxLate = 3
	// unsentPause keeps a link that refuses requests from being asked in a loop.
	unsentPause = 100 * time.Millisecond
	// maxExcused is how many interruptions of one job use no attempt. Further ones
	// do, so that a job that makes every worker leave still ends.
	maxExcused = 5
)

var retryPauses = backoff.Policy{First: 100 * time.Millisecond, Cap: 30 * time.Second}

// A flight is a job that has an attempt or a write under way.
type flight struct {
	job      *store.Job
	current  *attempt
	late     []*attempt // timed out, but their reply would still win
	writes   int
	leasing  bool
	endLease func()     // nil without one
	deferred *store.Job // set if the job became ready while it was busy; it is offered again afterwards
	gaveUp   bool
	ended    bool // the job is done, failed or closed
}

func (f *flight) busy() bool { return f.current != nil || f.writes > 0 || f.leasing }

// An attempt lasts until the link ends it, which can be long after its timeout.
type attempt struct {
	ref          store.Ref
	flight       *flight
	queue        *queue
	timeout      time.Duration
	silentRounds int // those of its queue when it was sent
	since        time.Time
	timer        *time.Timer
	cancel       func()
	// interrupted means that its service has had no worker at some time since it was sent.
	interrupted bool
	place
}

func (d *dispatcher) start(q *queue, seen *store.Job) error {
	if d.deferIfBusy(seen) {
		return nil
	}
	if d.shared != nil {
		d.lease(q, seen)
		return nil
	}
	job, request, err := d.Store.Request(seen.ID)
	if err != nil && !errors.Is(err, store.ErrDamaged) && !errors.Is(err, store.ErrUnknown) {
		return err
	}
	if job.Ref == seen.Ref && job.State == store.Ready && !job.Expired(time.Now()) {
		d.send(q, d.flight(&job), request, err)
	}
	return nil
}

func (d *dispatcher) flight(job *store.Job) *flight {
	f := d.flights[job.Ref]
	if f == nil {
		f = &flight{}
		d.flights[job.Ref] = f
	}
	f.job = job
	return f
}

// send begins an attempt. If the request could not be read, damage says why, and the job fails.
func (d *dispatcher) send(q *queue, f *flight, request [][]byte, damage error) {
	job := f.job
	if damage != nil {
		d.Logger.Error("a request cannot be read", "job", tsp.ID(job.ID).String(), "error", damage)
		d.giveUp(f, "its stored request is damaged")
		return
	}
	if q.settings.Identify {
		request = proto.Identify(tsp.ID(job.ID).String(), job.Attempts+1, request)
	}
	a := &attempt{ref: job.Ref, flight: f, queue: q, timeout: d.timeout(job, q), silentRounds: q.silentRounds, since: time.Now()}
	a.timer = d.after(a.timeout, func() { d.expire(a) })
	a.cancel = d.Link.Send(job.Service, request, func(reply [][]byte, err error) {
		d.inbox.Put(func() { d.conclude(a, reply, err) })
	})
	f.current, q.open = a, append(q.open, a)
	d.Monitor.setRunning(a)
}

func (d *dispatcher) timeout(job *store.Job, q *queue) time.Duration {
	timeout := d.Timeout
	for n := 0; n < max(job.Timeouts, q.silentRounds) && timeout < math.MaxInt64/4; n++ {
		timeout *= 2
	}
	return cmp.Or(job.Timeout, timeout)
}

func (d *dispatcher) expire(a *attempt) {
	f := a.flight
	if f.current != a {
		return
	}
	if left := a.timeout - time.Since(a.since); left > 0 {
		a.timer.Reset(left)
		return
	}
	f.current = nil
	d.Monitor.count(TimedOut)
	d.beginOverdue(a)
	if d.Lossy && !a.interrupted && a.silentRounds == a.queue.silentRounds {
		a.queue.silentRounds++
	}
	if f.ended {
		d.abandonUnlessOverdue(a)
		return
	}
	if f.late = append(f.late, a); len(f.late) > maxLate && !f.late[0].overdue {
		d.abandonUnlessOverdue(f.late[0])
		f.late = f.late[1:]
	}
	if a.interrupted && d.excuse(f) {
		a.writtenOff = true
		d.settle(f)
		return
	}
	d.tryAgain(f, fmt.Sprintf("no reply within %s", a.timeout), true)
}

// excuse has a job run again without counting an attempt, unless that has happened too often.
func (d *dispatcher) excuse(f *flight) bool {
	if d.excused[f.job.Ref] >= maxExcused {
		return false
	}
	d.excused[f.job.Ref]++
	f.deferred = f.job
	return true
}

// conclude takes the reply or the error with which the link has ended an attempt.
func (d *dispatcher) conclude(a *attempt, reply [][]byte, err error) {
	f, q := a.flight, a.queue
	a.timer.Stop()
	d.releasePlace(a)
	i := slices.Index(q.open, a)
	q.open = slices.Delete(q.open, i, i+1)
	if d.Lossy && err == nil {
		q.silentRounds = 0
		// Later attempts may have queued behind this one, unseen, until now.
		for _, later := range q.open[i:] {
			later.since = time.Now()
		}
	}
	d.markDirty(q)
	f.late = slices.DeleteFunc(f.late, func(late *attempt) bool { return late == a })
	isCurrent := f.current == a
	if isCurrent {
		f.current = nil
		d.countEnd(reply, err)
	}
	switch {
	case f.ended || err != nil && !isCurrent:
	case errors.Is(err, ErrNotSent):
		f.deferred = f.job
		d.pauseFor(q, unsentPause)
	case errors.Is(err, ErrTooLarge):
		d.giveUp(f, fmt.Sprintf("the reply is too large: it has more than the server's --max-message of %d bytes, or more than %d frames",
			d.MaxReply, frame.MaxCount))
	case err != nil:
		if _, interrupted := errors.AsType[Interruption](err); !interrupted || !d.excuse(f) {
			d.tryAgain(f, err.Error(), false)
		}
	default:
		d.handleReply(f, reply, isCurrent)
	}
	d.settle(f)
}

func (d *dispatcher) countEnd(reply [][]byte, err error) {
	switch verdict, _ := proto.ReadVerdict(reply); {
	case errors.Is(err, ErrNotSent):
	case err != nil && !errors.Is(err, ErrTooLarge):
		d.Monitor.count(Lost)
	case verdict == proto.GiveUp || verdict == proto.TryAgain:
		d.Monitor.count(Declined)
	default:
		d.Monitor.count(Replied)
	}
}

func (d *dispatcher) handleReply(f *flight, reply [][]byte, isCurrent bool) {
	verdict, content := proto.ReadVerdict(reply)
	switch size := frame.Size(content); {
	case verdict == proto.GiveUp:
		d.giveUp(f, string(content[0]))
	case verdict == proto.TryAgain:
		if isCurrent { // a late one has been counted already
			d.tryAgain(f, string(content[0]), false)
		}
	case size > d.MaxReply:
		d.giveUp(f, fmt.Sprintf("the reply is too large: %d bytes, and the server's --max-message is %d", size, d.MaxReply))
	case len(content) > frame.MaxCount:
		d.giveUp(f, "the reply is too large: "+proto.TooManyFrames)
	default:
		d.write(f, store.Finish{Ref: f.job.Ref, Reply: content}, size)
	}
}

func (d *dispatcher) tryAgain(f *flight, reason string, timedOut bool) {
	attempts := f.job.Attempts + 1
	if limit := cmp.Or(f.job.MaxAttempts, d.MaxAttempts); limit > 0 && attempts >= limit {
		d.giveUp(f, reason)
		return
	}
	d.Logger.Debug("attempt failed", "job", tsp.ID(f.job.ID).String(), "service", f.job.Service, "attempt", attempts)
	pause := retryPauses.Delay(max(attempts, d.queue(f.job.Service).silentRounds))
	d.write(f, store.Postpone{Ref: f.job.Ref, Reason: reason, TimedOut: timedOut, Until: time.Now().Add(pause)}, 0)
}

func (d *dispatcher) giveUp(f *flight, reason string) {
	// The reason is left out, since a worker may quote the body in it.
	d.Logger.Warn("job failed", "job", tsp.ID(f.job.ID).String(), "service", f.job.Service, "attempts", f.job.Attempts+1)
	f.gaveUp = true
	d.write(f, store.Fail{Ref: f.job.Ref, Reason: reason}, 0)
}

// follow takes the new state of a job in flight.
func (d *dispatcher) follow(f *flight, state store.State) {
	if state.Pending() {
		for _, a := range f.late {
			a.writtenOff = a.writtenOff || state == store.Ready
		}
		return
	}
	f.ended = true
	delete(d.flights, f.job.Ref)
	d.dropBlocked(f)
	for _, a := range f.late {
		d.addOrphan(a)
		d.abandonUnlessOverdue(a)
	}
	if f.current != nil {
		d.addOrphan(f.current)
		d.Monitor.remove(f.current)
	}
	if cancelled := state == store.Failed && !f.gaveUp && !f.job.Expired(time.Now()); cancelled {
		d.freePlaces(f.job.Ref)
	}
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

// settle does what had to wait while a job was busy, if it no longer is: it ends the
// lease, checks the ttl, and offers the job again.
func (d *dispatcher) settle(f *flight) {
	if f.endLease != nil && !f.busy() {
		f.endLease()
		f.endLease = nil
	}
	if f.ended || f.busy() {
		return
	}
	if len(f.late) == 0 {
		f.ended = true
		delete(d.flights, f.job.Ref)
	}
	d.wakeAt(f.job.Expires)
	if seen := f.deferred; seen != nil {
		f.deferred = nil
		d.offerAgain(seen)
	}
}
