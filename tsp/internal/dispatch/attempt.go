package dispatch

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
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

// An attempt lasts until the link ends it, which can be long after its timeout. It implements
// delivery.Listener.
type attempt struct {
	d            *dispatcher
	ref          store.Ref
	flight       *flight
	queue        *queue
	number       uint32
	handle       delivery.Handle
	limit        time.Duration // the job's own timeout or its service's, if there is one
	timeout      time.Duration
	silentRounds int // those of its queue when it was sent
	began        time.Time
	since        time.Time   // when its timeout began
	timer        *time.Timer // nil for one that was claimed, until it is current
	lossy        bool
	waiting      bool // in the broker, for a slot
	// interrupted means that its service has had no worker at some time since it was sent.
	interrupted bool
	// mayBeStale marks a claim whose failure may be the one that its job was retried after.
	mayBeStale bool
	place

	// The link sets these.
	progress atomic.Pointer[tsp.Progress]
	mu       sync.Mutex // guards worker
	worker   string
}

func (a *attempt) Assigned(worker string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.worker = worker
}

// ended returns the attempt as its job's history is to have it.
func (a *attempt) ended(outcome job.Outcome) store.Attempt {
	a.mu.Lock()
	defer a.mu.Unlock()
	return store.Attempt{Number: int(a.number), Start: a.began, Duration: time.Since(a.began), Worker: a.worker, Outcome: outcome}
}

func (a *attempt) Waiting() { a.d.inbox.Put(func() { a.waiting = true }) }
func (a *attempt) Started() { a.d.inbox.Put(a.restartClock) }

func (a *attempt) Progress(p delivery.Progress) {
	a.progress.Store(&tsp.Progress{Fraction: p.Fraction(), Text: p.Text})
	a.d.inbox.Put(a.noteProgress)
}

func (a *attempt) End(reply [][]byte, err error) {
	a.d.inbox.Put(func() { a.d.conclude(a, reply, err) })
}

func (a *attempt) restartClock() {
	a.began = time.Now()
	if a.waiting, a.since = false, a.began; a.flight.current == a {
		a.timer.Reset(a.timeout)
	}
}

// noteProgress restarts the server's timeout, which is only there to find a worker that hangs. A job's own is a limit.
func (a *attempt) noteProgress() {
	if a.limit == 0 {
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
		d.giveUp(f, store.Attempt{}, "its stored request is damaged")
		return
	}
	if q.settings.Identify {
		request = proto.Identify(tsp.ID(job.ID).String(), job.Attempts+1, request)
	}
	a := d.newAttempt(f, q, uint32(job.Attempts+1))
	d.makeCurrent(a)
	d.setClaimable(f, q.capacity.CanClaim)
	label := delivery.Label{Job: job.ID, Number: a.number, Order: job.Order, Headers: job.Headers}
	a.handle, a.lossy = d.Link.Send(job.Service, label, request, a)
}

// newAttempt returns an open attempt that begins now.
func (d *dispatcher) newAttempt(f *flight, q *queue, number uint32) *attempt {
	a := &attempt{d: d, ref: f.job.Ref, flight: f, queue: q, number: number, began: time.Now()}
	a.since, a.limit = a.began, cmp.Or(f.job.Timeout, time.Duration(d.settingsOf(q).Timeout))
	q.open = append(q.open, a)
	return a
}

// makeCurrent starts an attempt's timer.
func (d *dispatcher) makeCurrent(a *attempt) {
	a.flight.current, a.timeout, a.silentRounds = a, cmp.Or(a.limit, d.defaultTimeout(a.flight.job, a.queue)), a.queue.silentRounds
	a.timer = d.after(a.timeout-time.Since(a.since), func() { d.expire(a) })
	d.Monitor.setRunning(a)
}

func (d *dispatcher) defaultTimeout(job *store.Job, q *queue) time.Duration {
	timeout := d.Timeout
	for n := 0; n < max(job.Timeouts, q.silentRounds) && timeout < math.MaxInt64/4; n++ {
		timeout *= 2
	}
	return timeout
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
	d.Monitor.count(tsp.TimedOut)
	if d.beginOverdue(a); a.limit > 0 {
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
	d.tryAgain(f, failure{attempt: a.ended(job.TimedOut), reason: fmt.Sprintf("no reply within %s", a.timeout)})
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
		d.giveUp(f, a.ended(job.Replied), fmt.Sprintf("the reply is too large: it has more than the server's --max-message of %d bytes, or more than %d frames",
			d.MaxReply, frame.MaxCount))
	case errors.Is(err, delivery.ErrHeadersTooLarge):
		d.giveUp(f, store.Attempt{}, err.Error())
	case err != nil:
		d.handleLoss(a, err)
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
		d.Monitor.count(tsp.Lost)
	case verdict == proto.Snooze:
		d.Monitor.count(tsp.Snoozed)
	case verdict != proto.Succeeded:
		d.Monitor.count(tsp.Declined)
	default:
		d.Monitor.count(tsp.Replied)
	}
}
