package routing

import (
	"slices"

	"github.com/titanicmq/titanic/internal/delivery"
)

// A Dispatcher sends Attempts, and takes the claims of workers. Package delivery has the picture.
type Dispatcher struct {
	core *Core
	// OnCapacity, if set, is told the capacity of every service that has any, and each change.
	OnCapacity func(service string, capacity delivery.Capacity)
	// OnClaim is told of an Attempt that it must Resume or Release. The Claim's own is nil.
	OnClaim func(*Attempt, delivery.Claim)
}

// AddDispatcher adds one that is in this process.
func (c *Core) AddDispatcher(d *Dispatcher) {
	d.core, c.dispatchers = c, append(c.dispatchers, d)
	d.catchUp()
}

// AddDispatcher makes the peer one. If it may not be, it is dismissed.
func (ch *Channel) AddDispatcher(d *Dispatcher) {
	if c := ch.core; !c.mayRegister(ch.conn.peer, c.cfg.Policy.DispatcherService(), nil) {
		ch.Dismiss()
	} else if ch.dispatcher == nil {
		ch.dispatcher = d
		c.cfg.Socket.TreatAsWorker(ch.conn.peer)
		c.AddDispatcher(d)
	}
}

// catchUp tells a Dispatcher how things stand. The claims come first, or it would start their jobs again.
func (d *Dispatcher) catchUp() {
	for _, a := range d.core.attempts() {
		if a.owner == nil {
			a.offer()
		}
	}
	for _, svc := range d.core.services {
		if svc.offered > 0 {
			d.reportCapacity(svc)
		}
	}
}

func (d *Dispatcher) reportCapacity(svc *service) {
	if d.OnCapacity != nil && !d.core.standby {
		d.OnCapacity(svc.name, svc.capacity())
	}
}

// remove leaves a Dispatcher's attempts with their workers, for the next one.
func (d *Dispatcher) remove() {
	c := d.core
	c.dispatchers = slices.DeleteFunc(c.dispatchers, func(other *Dispatcher) bool { return other == d })
	for _, a := range c.attempts() {
		if a.owner == d {
			a.disown()
		}
	}
	for _, svc := range c.services {
		c.expireIf(svc, func(r *request) bool { return r.attempt != nil && r.attempt.owner == d })
	}
}

// attempts lists those that a worker is running, or whose reply it keeps.
func (c *Core) attempts() (all []*Attempt) {
	for _, w := range c.workers {
		if w.request != nil && w.request.attempt != nil {
			all = append(all, w.request.attempt)
		}
	}
	for ch := range c.channels {
		for _, r := range ch.given {
			if r.attempt != nil {
				all = append(all, r.attempt)
			}
		}
	}
	return all
}

// An Attempt is a request whose sender is told at once what becomes of it. It waits for no
// absent service, and is not passed on when its worker is lost.
//
// It is settled while nobody listens to it: after its end, and from the loss of its Dispatcher
// until another resumes it.
type Attempt struct {
	request
	core     *Core
	label    delivery.Label // it has Headers only until a worker has been given them
	owner    *Dispatcher    // nil if it has none
	listener delivery.Listener
	waited   bool // its listener has been told that it is waiting
}

func (c *Core) newAttempt(service string, label delivery.Label, body [][]byte) *Attempt {
	a := &Attempt{request: request{service: service, body: body}, core: c, label: label}
	a.attempt = a
	return a
}

// NewAttempt returns one that is yet to be started. Any goroutine may call it. With a zero label
// it is no job, and need not be released. Only then may owner be nil.
func (c *Core) NewAttempt(owner *Dispatcher, service string, label delivery.Label, body [][]byte, to delivery.Listener) *Attempt {
	a := c.newAttempt(service, label, body)
	a.owner, a.listener = owner, to
	return a
}

// Post has a task run on the goroutine of the Attempt's Core. Any goroutine may call it.
func (a *Attempt) Post(task func()) { a.core.cfg.Post(task) }

func (a *Attempt) isJob() bool { return a.label.Number > 0 }

// Start gives the Attempt to a worker, or has it wait for a free slot.
func (a *Attempt) Start() {
	c := a.core
	switch a.since = c.now; {
	case c.Draining() || c.standby:
		a.Refuse()
	case len(a.label.Headers) > delivery.MaxHeaders:
		a.end(nil, delivery.ErrHeadersTooLarge)
	case c.services[a.service] == nil || c.services[a.service].slots == 0:
		a.end(nil, delivery.ErrNoWorker)
	default:
		if c.enqueue(&a.request); a.queueEntry != nil {
			a.waited = true
			a.listener.Waiting()
		}
	}
}

// Refuse takes the place of Start if the broker has stopped.
func (a *Attempt) Refuse() { a.end(nil, delivery.ErrStopped) }

func (a *Attempt) noteStart() {
	a.label.Headers = ""
	a.listener.Assigned(a.worker.knownAs)
	if a.since = a.core.now; a.waited {
		a.listener.Started()
	}
}

func (a *Attempt) end(reply [][]byte, err error) {
	to := a.listener
	a.body, a.reply, a.joined.Frames, a.settled, a.listener = nil, nil, nil, true, nil
	a.label.Headers = ""
	if to != nil {
		to.End(reply, err)
	}
}

// Stop is that of delivery.Handle.
func (a *Attempt) Stop() {
	if a.queueEntry != nil {
		a.core.dequeue(a.core.services[a.service], &a.request)
		a.end(nil, delivery.ErrWithdrawn)
	}
	a.stop()
}

// Release is that of delivery.Handle.
func (a *Attempt) Release() {
	a.released = true
	a.Stop()
	a.setUnheard(true)
	if a.end(nil, delivery.ErrWithdrawn); !a.running {
		a.releaseWorker()
	}
}

// isKept reports whether a multiplexed worker is running the Attempt, or keeps its reply.
func (a *Attempt) isKept() bool {
	return a.worker != nil && a.worker.channel != nil && a.worker.channel.given[a.workerID] == &a.request
}

// releaseWorker lets a worker forget the reply that it has kept.
func (a *Attempt) releaseWorker() {
	if a.isKept() {
		delete(a.worker.channel.given, a.workerID)
		a.worker.channel.out.Release(a.workerID)
	}
}

func (a *Attempt) setUnheard(unheard bool) {
	if !a.running || a.unheard == unheard {
		return
	}
	if a.unheard = unheard; unheard {
		a.worker.unheard++
	} else {
		a.worker.unheard--
	}
	a.core.recount(a.worker)
}

// disown makes a claim of an Attempt that a worker has. One that has been stopped is of no use to anyone.
func (a *Attempt) disown() {
	a.owner, a.listener, a.settled = nil, nil, true
	if a.setUnheard(true); a.stopped {
		a.Release()
	}
	a.offer()
}

// offer gives a claim to the newest Dispatcher. Several share one store, so any of them will do.
func (a *Attempt) offer() {
	c := a.core
	if len(c.dispatchers) == 0 || c.standby || c.dismissingAll || a.released || !a.isJob() || !a.isKept() {
		return
	}
	a.owner = c.dispatchers[len(c.dispatchers)-1]
	a.owner.OnClaim(a, delivery.Claim{Service: a.service, Label: a.label, Age: c.now.Sub(a.since), Finished: !a.running})
}

// Resume has a Listener told of a claimed Attempt. Its worker then repeats what it has said of it.
func (a *Attempt) Resume(to delivery.Listener) {
	if !a.isKept() || a.released {
		to.End(nil, delivery.ErrNoWorker)
		return
	}
	a.listener = to
	a.settled, a.joined.Over = false, false
	a.setUnheard(false)
	to.Assigned(a.worker.knownAs)
	a.worker.channel.out.Resume(a.workerID)
}
