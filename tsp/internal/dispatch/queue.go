package dispatch

import (
	"time"

	"github.com/titanicmq/titanic/store"
)

// linger is how long an idle service is remembered, with what is known of its presence.
const linger = 5 * time.Second

// A queue is one service that has, or lately had, ready jobs. There can be very
// many that wait for a worker, so those hold none of their jobs.
type queue struct {
	service  string
	watch    Watch
	capacity int
	window   *window    // nil while the service has no worker
	open     []*attempt // in the order sent
	leasing  int        // attempts that wait for their lease
	blocked  *blocked   // nil unless outcomes wait for room in the store

	// silentRounds counts, for a Lossy link, the rounds of attempts that have timed
	// out since the service last answered. Each makes the next longer, or a dead
	// service would be sent its whole backlog, piece by piece.
	silentRounds int

	// These stand in for the window. Unless either is set, there are ready jobs.
	unsure, drained bool
	hasNewJob       bool

	configured bool // settings are current
	settings   store.Settings
	pace       pace

	rest      *time.Timer // set while the queue starts nothing
	idleSince time.Time
	lingering bool
}

func (d *dispatcher) queue(service string) *queue {
	q := d.queues[service]
	if q == nil {
		q = &queue{service: service}
		q.watch = d.Link.Watch(service, func(capacity int) { d.inbox.Put(func() { d.setCapacity(q, capacity) }) })
		d.queues[service] = q
	}
	return q
}

func (d *dispatcher) setCapacity(q *queue, capacity int) {
	if d.queues[q.service] != q {
		return
	}
	switch {
	case capacity > 0 && q.window == nil:
		q.window = newWindow()
	case capacity == 0 && q.window != nil:
		q.window, q.unsure, q.silentRounds = nil, true, 0
		d.noteAbsence(q)
	}
	q.capacity = capacity
	d.Board.setPresent(q.service, capacity > 0)
	d.stir(q)
}

// forgetJobs has the ready jobs read from the store again.
func (q *queue) forgetJobs() {
	if q.unsure, q.drained = true, false; q.window != nil {
		q.window = newWindow()
	}
}

func (d *dispatcher) stir(q *queue) { d.stirred[q] = struct{}{} }

// offer takes news of a ready job.
func (d *dispatcher) offer(job *store.Job) {
	if d.passOver(job) {
		return
	}
	q := d.queue(job.Service)
	if q.window != nil {
		q.window.offer(job)
	} else {
		q.drained, q.hasNewJob = false, true
	}
	d.stir(q)
}

// offerAgain is for a job that was ready when it was last seen. start checks that it still is.
func (d *dispatcher) offerAgain(job *store.Job) {
	d.offer(job)
	d.queue(job.Service).unsure = true
}

// withdraw takes news of a job that is not ready, or is leased.
func (d *dispatcher) withdraw(q *queue, job *store.Job) {
	q.unsure = true
	if q.window == nil || q.window.remove(job.Ref) || d.shared != nil && q.settings.Limit > 0 {
		d.stir(q)
	}
	if q.pace.limiter != nil && d.isElsewhere(job) {
		q.pace.limiter.Reserve() // the rate is that of all nodes together
	}
}

// passOver reports whether a job is in flight, and if so has it looked at again later.
func (d *dispatcher) passOver(job *store.Job) bool {
	f := d.flights[job.Ref]
	if f == nil || !f.busy() {
		return false
	}
	f.passedOver = job
	return true
}

// pump does what the state of a service calls for.
func (d *dispatcher) pump(q *queue) {
	if d.stopping || d.queues[q.service] != q {
		return
	}
	step := d.startAttempts
	if q.window == nil {
		step = d.awaitWorker
	}
	if err := step(q); err != nil {
		d.startOver(q, err)
	}
	d.forgetIfIdle(q)
}

// startAttempts starts as many as the service can take.
func (d *dispatcher) startAttempts(q *queue) error {
	if err := d.configure(q); err != nil {
		return err
	}
	for free := d.room(q); q.rest == nil; {
		if err := d.refill(q); err != nil {
			return err
		}
		if d.shared != nil && q.settings.Limit > 0 {
			free = d.room(q) // refill may have passed over a job that was leased just now
		}
		if !q.hasNext() || free <= 0 || d.writes.clogged() || !d.withinRate(q) {
			break
		}
		before := len(q.open) + q.leasing
		if err := d.start(q, q.takeNext()); err != nil {
			return err
		}
		if len(q.open)+q.leasing > before {
			free--
			q.pace.turnEnds = time.Time{}
		}
	}
	return nil
}

func (q *queue) hasNext() bool {
	if q.blocked != nil {
		return q.blocked.awaited != nil
	}
	return !q.window.empty()
}

func (q *queue) takeNext() *store.Job {
	if q.blocked == nil {
		return q.window.pop()
	}
	job := q.blocked.awaited
	q.blocked.awaited = nil
	q.window.remove(job.Ref)
	return job
}

// awaitWorker is for an absent service. It finds out when its last job has gone.
func (d *dispatcher) awaitWorker(q *queue) error {
	if q.hasNewJob {
		q.hasNewJob = false
		q.watch.Hurry()
	}
	if !q.unsure || q.rest != nil {
		return nil
	}
	jobs, err := d.Store.Jobs(q.service, store.Ready, nil, 1)
	q.unsure, q.drained = false, len(jobs) == 0
	return err
}

// startOver is for a queue whose window may have lost a job to an error.
func (d *dispatcher) startOver(q *queue, err error) {
	d.cannotRead(err)
	q.forgetJobs()
	d.restFor(q, errorPause)
}

func (d *dispatcher) configure(q *queue) error {
	if q.configured {
		return nil
	}
	settings, err := d.Store.Settings(q.service)
	if err != nil {
		return err
	}
	if settings.Rate != q.settings.Rate {
		q.pace.setRate(settings.Rate, d.began)
		if q.rest != nil {
			q.rest.Stop()
			q.rest = nil
		}
	}
	q.settings, q.configured = settings, true
	return nil
}

func (d *dispatcher) refill(q *queue) error {
	for w := q.window; w.empty() && !w.complete; {
		jobs, err := d.Store.Jobs(q.service, store.Ready, w.edge, fetchSize)
		if err != nil {
			return err
		}
		w.complete = len(jobs) < fetchSize
		for _, job := range jobs {
			if w.edge = &job; job.Node == "" && !d.passOver(&job) {
				w.add(&job)
			}
		}
	}
	return nil
}

func (d *dispatcher) restFor(q *queue, pause time.Duration) {
	if q.rest == nil {
		q.rest = d.after(pause, func() {
			q.rest = nil
			d.stir(q)
		})
	}
}

func (q *queue) isIdle() bool {
	if len(q.open)+q.leasing > 0 || q.blocked != nil {
		return false
	}
	if q.window == nil {
		return q.drained
	}
	return q.window.empty() && q.window.complete
}

func (d *dispatcher) forgetIfIdle(q *queue) {
	if !q.isIdle() {
		q.idleSince = time.Time{}
		return
	}
	if q.idleSince.IsZero() {
		q.idleSince = time.Now()
	}
	if time.Since(q.idleSince) >= linger && q.pace.isRested() {
		q.watch.Stop()
		d.Board.setPresent(q.service, false)
		delete(d.queues, q.service)
	} else if !q.lingering {
		q.lingering = true
		d.after(linger, func() {
			q.lingering = false
			d.stir(q)
		})
	}
}
