package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/delivery"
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

// An attempt lasts until the link ends it, which can be long after its timeout. It implements
// delivery.Listener.
type attempt struct {
	d            *dispatcher
	ref          store.Ref
	flight       *flight
	queue        *queue
	number       uint32
	handle       delivery.Handle
	timeout      time.Duration
	silentRounds int // those of its queue when it was sent
	since        time.Time
	timer        *time.Timer // nil for one that was claimed, until it is current
	lossy        bool
	waiting      bool // in the broker, for a slot
	// interrupted means that its service has had no worker at some time since it was sent.
	interrupted bool
	// mayBeStale marks a claim whose failure may be the one that its job was retried after.
	mayBeStale bool
	place
}

func (a *attempt) Waiting() { a.d.inbox.Put(func() { a.waiting = true }) }
func (a *attempt) Started() { a.d.inbox.Put(a.restartClock) }

func (a *attempt) Progress(p delivery.Progress) {
	a.d.Monitor.setProgress(a, p)
	a.d.inbox.Put(a.noteProgress)
}

func (a *attempt) End(reply [][]byte, err error) {
	a.d.inbox.Put(func() { a.d.conclude(a, reply, err) })
}

func (a *attempt) restartClock() {
	if a.waiting, a.since = false, time.Now(); a.flight.current == a {
		a.timer.Reset(a.timeout)
	}
}

// noteProgress restarts the server's timeout, which is only there to find a worker that hangs. A job's own is a limit.
func (a *attempt) noteProgress() {
	if a.flight.job.Timeout == 0 {
		a.since = time.Now()
	}
}

func (a *attempt) stopTimer() {
	if a.timer != nil {
		a.timer.Stop()
	}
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
	a := &attempt{d: d, ref: job.Ref, flight: f, queue: q, number: uint32(job.Attempts + 1), since: time.Now()}
	q.open = append(q.open, a)
	d.makeCurrent(a)
	d.setClaimable(f, q.capacity.CanClaim)
	label := delivery.Label{Job: job.ID, Number: a.number, Order: job.Order}
	a.handle, a.lossy = d.Link.Send(job.Service, label, request, a)
}

// makeCurrent starts an attempt's timer.
func (d *dispatcher) makeCurrent(a *attempt) {
	a.flight.current, a.timeout, a.silentRounds = a, d.timeout(a.flight.job, a.queue), a.queue.silentRounds
	a.timer = d.after(a.timeout-time.Since(a.since), func() { d.expire(a) })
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
	if f.current != a || a.waiting {
		return
	}
	if left := a.timeout - time.Since(a.since); left > 0 {
		a.timer.Reset(left)
		return
	}
	f.current = nil
	d.Monitor.count(TimedOut)
	if d.beginOverdue(a); f.job.Timeout > 0 {
		a.handle.Stop()
	}
	if a.lossy && !a.interrupted && a.silentRounds == a.queue.silentRounds {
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
	a.stopTimer()
	d.releasePlace(a)
	i := slices.Index(q.open, a)
	q.open = slices.Delete(q.open, i, i+1)
	if a.lossy && err == nil {
		q.silentRounds = 0
		// Later attempts may have queued behind this one, unseen, until now.
		for _, later := range q.open[i:] {
			later.since = time.Now()
		}
	}
	d.markDirty(q)
	f.removeLate(a)
	f.unreleased = append(f.unreleased, a.handle)
	isCurrent := f.current == a
	if isCurrent {
		f.current = nil
		d.countEnd(reply, err)
	}
	switch {
	case f.ended || err != nil && !isCurrent:
	case delivery.WasNotSent(err):
		f.deferred = f.job
		d.pauseFor(q, unsentPause)
	case errors.Is(err, delivery.ErrTooLarge):
		d.giveUp(f, fmt.Sprintf("the reply is too large: it has more than the server's --max-message of %d bytes, or more than %d frames",
			d.MaxReply, frame.MaxCount))
	case err != nil:
		d.handleLoss(f, err)
	default:
		d.handleReply(a, reply, isCurrent)
	}
	d.awaitClaimAfter(f, err)
	d.settle(f)
}

func (d *dispatcher) countEnd(reply [][]byte, err error) {
	switch verdict, _ := proto.ReadVerdict(reply); {
	case delivery.WasNotSent(err) || errors.Is(err, delivery.ErrWithdrawn):
	case err != nil && !errors.Is(err, delivery.ErrTooLarge):
		d.Monitor.count(Lost)
	case verdict == proto.GiveUp || verdict == proto.TryAgain:
		d.Monitor.count(Declined)
	default:
		d.Monitor.count(Replied)
	}
}

// handleLoss counts the attempt, unless it was cut short by something other than its job.
func (d *dispatcher) handleLoss(f *flight, cause error) {
	if interrupted := mayStillRun(cause) || errors.Is(cause, delivery.ErrWorkerLeft); !interrupted || !d.excuse(f) {
		d.tryAgain(f, cause.Error(), false)
	}
}

func (d *dispatcher) handleReply(a *attempt, reply [][]byte, isCurrent bool) {
	f := a.flight
	verdict, content := proto.ReadVerdict(reply)
	switch size := frame.Size(content); {
	case verdict == proto.GiveUp:
		if !a.mayBeStale {
			d.giveUp(f, string(content[0]))
		}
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
