package dispatch

import (
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/store"
)

// linger is how long an idle service is remembered, with what is known of its presence.
const linger = 5 * time.Second

// A queue is one service that has, or lately had, ready jobs. There can be very
// many that wait for a worker, so those hold none of their jobs.
type queue struct {
	service  string
	watch    Watch
	capacity delivery.Capacity
	window   *window    // nil while the service has no worker
	open     []*attempt // in the order sent
	leasing  int        // attempts that wait for their lease
	awaited  int        // jobs that a worker may claim
	blocked  *blocked   // nil unless outcomes wait for room in the store

	// silentRounds counts the rounds of lossy attempts that have timed
	// out since the service last answered. Each makes the next longer, or a dead
	// service would be sent its whole backlog, piece by piece.
	silentRounds int

	// While there is no window, these say what is known of the ready jobs.
	mayBeEmpty bool // the store has to be asked
	isEmpty    bool
	hasNewJob  bool // the watch has yet to be told

	configured bool // settings are current
	settings   store.Settings
	rateLimit  rateLimit

	pause     *time.Timer // set while the queue starts nothing
	idleSince time.Time
	lingering bool
}

func (d *dispatcher) queue(service string) *queue {
	q := d.queues[service]
	if q == nil {
		q = &queue{service: service}
		q.watch = d.Link.Watch(service, func(capacity delivery.Capacity) { d.inbox.Put(func() { d.setCapacity(q, capacity) }) })
		d.queues[service] = q
	}
	return q
}

func (d *dispatcher) setCapacity(q *queue, capacity delivery.Capacity) {
	if d.queues[q.service] != q {
		return
	}
	switch {
	case capacity.Slots > 0 && q.window == nil:
		q.window = newWindow()
	case capacity.Slots == 0 && q.window != nil:
		q.window, q.mayBeEmpty, q.silentRounds = nil, true, 0
		d.noteAbsence(q)
	}
	q.capacity = capacity
	d.OnCapacity(q.service, capacity)
	d.Monitor.setPresent(q.service, capacity.Slots > 0)
	d.markDirty(q)
}

// forgetJobs has the ready jobs read from the store again.
func (q *queue) forgetJobs() {
	if q.mayBeEmpty, q.isEmpty = true, false; q.window != nil {
		q.window = newWindow()
	}
}

// markDirty has a queue updated at the end of this turn.
func (d *dispatcher) markDirty(q *queue) { d.dirty[q] = struct{}{} }

// offer takes news of a ready job.
func (d *dispatcher) offer(job *store.Job) {
	if d.deferIfBusy(job) {
		return
	}
	q := d.queue(job.Service)
	if q.window != nil {
		q.window.offer(job)
	} else {
		q.isEmpty, q.hasNewJob = false, true
	}
	d.markDirty(q)
}

// offerAgain is for a job that was ready when it was last seen. start checks that it still is.
func (d *dispatcher) offerAgain(job *store.Job) {
	d.offer(job)
	d.queue(job.Service).mayBeEmpty = true
}

// withdraw takes news of a job that is not ready, or is leased.
func (d *dispatcher) withdraw(q *queue, job *store.Job) {
	q.mayBeEmpty = true
	if q.window == nil || q.window.remove(job.Ref) || d.shared != nil && q.settings.Limit > 0 {
		d.markDirty(q)
	}
	if q.rateLimit.limiter != nil && d.isElsewhere(job) {
		q.rateLimit.limiter.Reserve() // the rate is that of all nodes together
	}
}

// deferIfBusy reports whether a job is in flight, and if so has it looked at again later.
func (d *dispatcher) deferIfBusy(job *store.Job) bool {
	f := d.flights[job.Ref]
	if f == nil || !f.busy() {
		return false
	}
	f.deferred = job
	return true
}

// update starts attempts for a service, or waits for a worker, or forgets the service.
func (d *dispatcher) update(q *queue) {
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
	for free := d.room(q); q.pause == nil; {
		if err := d.refill(q); err != nil {
			return err
		}
		if d.shared != nil && q.settings.Limit > 0 {
			free = d.room(q) // refill may have passed over a job that was leased just now
		}
		if !q.hasNext() || free <= 0 || d.writes.backedUp() || !d.withinRate(q) {
			break
		}
		before := len(q.open) + q.leasing
		if err := d.start(q, q.takeNext()); err != nil {
			return err
		}
		if len(q.open)+q.leasing > before {
			free--
			q.rateLimit.turnEnds = time.Time{}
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

// awaitWorker is for a service with no worker. It finds out whether any job still waits.
func (d *dispatcher) awaitWorker(q *queue) error {
	if q.hasNewJob {
		q.hasNewJob = false
		q.watch.NewJob()
	}
	if !q.mayBeEmpty || q.pause != nil {
		return nil
	}
	jobs, err := d.Store.Jobs(q.service, store.Ready, nil, 1)
	q.mayBeEmpty, q.isEmpty = false, len(jobs) == 0
	return err
}

// startOver reads a queue from the store again, after an error that may have lost a
// job from its window.
func (d *dispatcher) startOver(q *queue, err error) {
	d.cannotRead(err)
	q.forgetJobs()
	d.pauseFor(q, errorPause)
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
		q.rateLimit.setRate(settings.Rate, d.began)
		if q.pause != nil {
			q.pause.Stop()
			q.pause = nil
		}
	}
	q.settings, q.configured = settings, true
	return nil
}

// settingsOf returns a service's settings, or if the store cannot be read those that were last seen.
func (d *dispatcher) settingsOf(q *queue) *store.Settings {
	if err := d.configure(q); err != nil {
		d.cannotRead(err)
	}
	return &q.settings
}

func (d *dispatcher) refill(q *queue) error {
	for w := q.window; w.empty() && !w.complete; {
		jobs, err := d.Store.Jobs(q.service, store.Ready, w.edge, fetchSize)
		if err != nil {
			return err
		}
		w.complete = len(jobs) < fetchSize
		for _, job := range jobs {
			if w.edge = &job; job.Node == "" && !d.deferIfBusy(&job) {
				w.add(&job)
			}
		}
	}
	return nil
}

func (d *dispatcher) pauseFor(q *queue, pause time.Duration) {
	if q.pause == nil {
		q.pause = d.after(pause, func() { d.endPause(q) })
	}
}

func (d *dispatcher) endPause(q *queue) {
	q.pause = nil
	d.markDirty(q)
}

func (q *queue) isIdle() bool {
	if len(q.open)+q.leasing+q.awaited > 0 || q.blocked != nil {
		return false
	}
	if q.window == nil {
		return q.isEmpty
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
	if time.Since(q.idleSince) >= linger && q.rateLimit.isFull() {
		q.watch.Stop()
		d.Monitor.setPresent(q.service, false)
		d.OnCapacity(q.service, delivery.Capacity{})
		delete(d.queues, q.service)
	} else if !q.lingering {
		q.lingering = true
		d.after(linger, func() { d.endLingering(q) })
	}
}

func (d *dispatcher) endLingering(q *queue) {
	q.lingering = false
	d.markDirty(q)
}
