package routing

import (
	"container/list"

	"github.com/titanicmq/titanic/internal/delivery"
)

// slotState is how many requests a worker can take, and has. Whoever changes it calls recount.
type slotState struct {
	slots, busy int
	// unheard counts the busy slots whose attempt no dispatcher is listening to.
	unheard int
	overdue bool // it has missed its heartbeats
	retired bool // it is no longer registered

	counted   headcount     // what it has added to its service's
	idleEntry *list.Element // in its service's idle list, while it has a free slot
}

// A headcount is what some workers add up to.
type headcount struct {
	// These count workers. Active ones are not overdue.
	registered, active, failing, multiplexed int
	// slots is those that are busy, or free in an active worker. Of them, offered leaves out the
	// free ones of a paused worker, and those that are unheard.
	slots, busy, offered int
}

func (h *headcount) add(other headcount, sign int) {
	h.registered += sign * other.registered
	h.active += sign * other.active
	h.failing += sign * other.failing
	h.multiplexed += sign * other.multiplexed
	h.slots += sign * other.slots
	h.busy += sign * other.busy
	h.offered += sign * other.offered
}

func (h *headcount) capacity() delivery.Capacity {
	return delivery.Capacity{Slots: h.offered, CanClaim: h.multiplexed > 0 && h.offered > 0}
}

func (w *worker) headcount() headcount {
	if w.retired {
		return headcount{}
	}
	h := headcount{registered: 1, slots: w.busy, busy: w.busy, offered: w.busy - w.unheard}
	if w.channel != nil {
		h.multiplexed = 1
	}
	if w.overdue || w.slots == 0 {
		return h
	}
	free := max(0, w.slots-w.busy)
	if h.active, h.slots = 1, h.slots+free; w.isFailing() {
		h.failing = 1
	}
	if !w.isPaused() {
		h.offered += free
	}
	return h
}

// recount brings a worker's service up to date with it.
func (c *Core) recount(w *worker) {
	svc, now := w.service, w.headcount()
	if svc.slots == 0 && now.slots > 0 {
		// expireRequests looks only at the front, and a call that was held back can be older than that.
		c.expireIf(svc, func(r *request) bool { return c.isExpired(svc, r) })
	}
	if hasFreeSlot := now.slots > w.busy; hasFreeSlot && w.idleEntry == nil {
		w.idleEntry = svc.idle.PushBack(w)
	} else if !hasFreeSlot && w.idleEntry != nil {
		svc.idle.Remove(w.idleEntry)
		w.idleEntry = nil
	}
	before := svc.headcount
	svc.add(w.counted, -1)
	svc.add(now, +1)
	w.counted = now
	if svc.capacity() != before.capacity() {
		c.reportCapacity(svc)
	}
	c.unpauseIfAllFail(svc)
	if svc.slots == 0 && before.slots > 0 {
		svc.emptied = c.now
		c.expireIf(svc, func(r *request) bool { return r.attempt != nil })
	}
}

func (c *Core) reportCapacity(svc *service) {
	for w := range svc.watchers {
		w.Report(svc.capacity())
	}
	for _, d := range c.dispatchers {
		d.reportCapacity(svc)
	}
}

// retire takes a worker out of its service. The caller passes on its requests.
func (c *Core) retire(w *worker) {
	w.retired = true
	w.clearFailures()
	c.recount(w)
}

// An assignment is a request's place with a worker.
type assignment struct {
	worker   *worker
	workerID uint64 // what a multiplexed worker knows it by
	running  bool   // it takes up a slot
	stopped  bool   // its worker has been asked to give it up
	unheard  bool   // it counts as that in its worker's slotState
	weight   int    // what it adds to its worker's load
}

// dispatch pairs the oldest requests with the least recently used workers.
func (c *Core) dispatch(svc *service) {
	for r := svc.first(); r != nil && !c.Draining() && !c.dismissingAll; r = svc.first() {
		if r.isForNobody() {
			c.fail(c.dequeue(svc, r), DropClientGone)
			continue
		}
		w := c.pick(svc, r)
		switch {
		case w == nil:
			return
		case c.dismissIfForbidden(w):
		case w.channel == nil && c.sendTo(w, r.message) != nil:
			c.remove(w, delivery.ErrWorkerLost)
		default:
			c.assign(c.dequeue(svc, r), w)
		}
	}
}

func (r *request) address() string {
	if r.attempt != nil {
		return LocalAddress
	}
	return r.client.peer.Identity
}

func (r *request) message(p WorkerProtocol) [][]byte { return p.Request(r.address(), r.body) }

// assign gives a request a worker's slot. One that is not multiplexed has been sent it already.
func (c *Core) assign(r *request, w *worker) {
	r.assignment, r.deliveries = assignment{worker: w, running: true}, r.deliveries+1
	if w.channel != nil {
		w.channel.give(r)
	} else {
		w.request = r
	}
	if !r.traits.HasStatus { // any number of workers may be busy with those, for any time
		r.removeLoad()
	}
	w.service.idle.MoveToBack(w.idleEntry)
	w.busy++
	c.unanswered++
	c.recount(w)
	if r.attempt != nil {
		r.attempt.noteStart()
	}
}

// vacate frees the slot of a request that is running.
func (c *Core) vacate(r *request) {
	w := r.worker
	if r.unheard {
		w.unheard--
	}
	w.request, w.busy, w.load = nil, w.busy-1, w.load-r.weight
	r.running, r.unheard = false, false
	c.unanswered--
	c.recount(w)
}

// finish takes the reply to a request that is running.
func (c *Core) finish(r *request, reply [][]byte) {
	svc := r.worker.service
	c.noteOutcome(r, c.cfg.Policy.Failed(reply))
	c.vacate(r)
	c.passFinal(r, reply)
	c.dispatch(svc)
}
