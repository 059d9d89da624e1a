package dispatch

import (
	"cmp"
	"math"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/store"
)

// linger is how long an idle service is remembered, with what is known of its presence.
const linger = 5 * time.Second

// A queue is one service that has, or lately had, ready jobs.
type queue struct {
	service  string
	window   window
	capacity int
	unwatch  func()
	open     []*attempt // in the order sent
	leasing  int        // attempts that wait for their lease

	configured bool // settings are current
	settings   store.Settings
	limiter    *rate.Limiter // nil without a rate limit

	rest      *time.Timer // set while the queue starts nothing
	idleSince time.Time
	lingering bool
}

func (d *dispatcher) queue(service string) *queue {
	q := d.queues[service]
	if q == nil {
		q = &queue{service: service}
		q.window.reset()
		q.unwatch = d.Link.Watch(service, func(capacity int) {
			d.inbox.Put(func() {
				q.capacity = capacity
				if d.queues[service] == q {
					d.Board.setPresent(service, capacity > 0)
				}
				d.stir(q)
			})
		})
		d.queues[service] = q
	}
	return q
}

func (d *dispatcher) stir(q *queue) { d.stirred[q] = struct{}{} }

// offer takes news of a ready job.
func (d *dispatcher) offer(job *store.Job) {
	if d.passOver(job) {
		return
	}
	q := d.queue(job.Service)
	q.window.offer(job)
	d.stir(q)
}

// withdraw takes news of a job that is not ready, or is leased.
func (d *dispatcher) withdraw(q *queue, job *store.Job) {
	if q.window.remove(job.Ref) || d.shared != nil && q.settings.Limit > 0 {
		d.stir(q)
	}
	if q.limiter != nil && d.isElsewhere(job) {
		q.limiter.Reserve() // the rate is that of all nodes together
	}
}

// passOver reports whether a job is in flight, and if so has it looked at again later.
func (d *dispatcher) passOver(job *store.Job) bool {
	f := d.flights[job.Ref]
	if f == nil || !f.busy() {
		return false
	}
	f.passedOver = true
	return true
}

// pump starts as many attempts as the service can take.
func (d *dispatcher) pump(q *queue) {
	if d.stopping || d.queues[q.service] != q {
		return
	}
	err := d.configure(q)
	for free := d.room(q); err == nil && q.rest == nil; {
		if err = d.refill(q); d.shared != nil && q.settings.Limit > 0 {
			free = d.room(q) // refill may have passed over a job that was leased just now
		}
		if err != nil || q.window.empty() || free <= 0 || d.writes.clogged() || !d.withinRate(q) {
			break
		}
		before := len(q.open) + q.leasing
		err = d.start(q, q.window.pop())
		free -= len(q.open) + q.leasing - before
	}
	if err != nil {
		d.startOver(q, err)
	}
	d.forgetIfIdle(q)
}

// startOver is for a queue whose window may have lost a job to an error.
func (d *dispatcher) startOver(q *queue, err error) {
	d.cannotRead(err)
	q.window.reset()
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
		q.limiter = nil
		if settings.Rate > 0 { // a hundredth of a second may go at once, as timers are no finer
			q.limiter = rate.NewLimiter(rate.Limit(settings.Rate), max(1, int(settings.Rate/100)))
		}
		if q.rest != nil {
			q.rest.Stop()
			q.rest = nil
		}
	}
	q.settings, q.configured = settings, true
	return nil
}

// room is how many more attempts the service may have.
func (d *dispatcher) room(q *queue) int {
	if q.settings.Paused || q.capacity == 0 {
		return 0
	}
	counted := q.leasing + d.elsewhere(q)
	for _, a := range q.open {
		if !a.writtenOff {
			counted++
		}
	}
	if d.Lossy {
		return cmp.Or(q.settings.Limit, q.capacity) - counted
	}
	return min(q.capacity-len(q.open)-q.leasing, cmp.Or(q.settings.Limit, math.MaxInt)-counted)
}

// refill also runs for an absent service, to learn when its last job is closed.
func (d *dispatcher) refill(q *queue) error {
	for w := &q.window; w.empty() && !w.complete; {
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

func (d *dispatcher) withinRate(q *queue) bool {
	if q.limiter == nil || q.limiter.Allow() {
		return true
	}
	d.restFor(q, time.Duration(math.Ceil((1-q.limiter.Tokens())/q.settings.Rate*float64(time.Second))))
	return false
}

func (d *dispatcher) restFor(q *queue, pause time.Duration) {
	if q.rest == nil {
		q.rest = d.after(pause, func() {
			q.rest = nil
			d.stir(q)
		})
	}
}

func (d *dispatcher) forgetIfIdle(q *queue) {
	if !q.window.empty() || !q.window.complete || len(q.open)+q.leasing > 0 {
		q.idleSince = time.Time{}
		return
	}
	if q.idleSince.IsZero() {
		q.idleSince = time.Now()
	}
	// Forgetting a limiter that is not yet full again would grant a job too many.
	if time.Since(q.idleSince) >= linger && (q.limiter == nil || q.limiter.Tokens() >= float64(q.limiter.Burst())) {
		q.unwatch()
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
