package routing

import (
	"container/list"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

const (
	// MaxDeliveries bounds how many workers one request can take down.
	MaxDeliveries = 5
	// SharedQueues is how many full queues fit in the limit on all of them.
	SharedQueues = 4
	// LocalAddress is the client address that workers see for an Attempt.
	LocalAddress = "broker"
)

// A service exists while it has a worker, a request or a watcher.
type service struct {
	name      string
	queue     list.List // of *request, oldest first
	size      int       // memory held by queue
	idle      list.List // of *worker with a free slot, least recently used first
	headcount           // of all its workers
	watchers  map[*Watcher]struct{}
	emptied   time.Time // when slots last fell to zero

	load          int       // the memory of its clients' requests
	hasStatus     bool      // those requests have that trait
	pausedClients list.List // of *connection, longest paused first

	serviceFailures
}

// A Watcher is told a service's capacity, at every change.
type Watcher struct{ Report func(delivery.Capacity) }

// Memory estimates what holding a message costs, so that a flood of empty
// messages or of empty frames is bounded too.
func Memory(frames [][]byte) int { return 512 + 24*len(frames) + frame.Size(frames) }

// memory is what a request costs in a queue. It must not change while the request is in one.
func (r *request) memory() int {
	if r.attempt != nil {
		return Memory(r.body) + len(r.attempt.label.Headers)
	}
	return Memory(r.body)
}

func (c *Core) service(name string) *service {
	svc := c.services[name]
	if svc == nil {
		svc = &service{name: name}
		c.services[name] = svc
	}
	return svc
}

func (c *Core) forgetIfUnused(svc *service) {
	// For a call that is being held back, it matters when the last worker left.
	recentlyEmptied := len(c.backlogs) > 0 && c.now.Sub(svc.emptied) < c.cfg.Expiry
	if svc.registered == 0 && svc.size == 0 && len(svc.watchers) == 0 && !recentlyEmptied {
		delete(c.services, svc.name)
	}
}

// Watch adds a Watcher to a service, and reports to it at once.
func (c *Core) Watch(name string, w *Watcher) {
	svc := c.service(name)
	if svc.watchers == nil {
		svc.watchers = map[*Watcher]struct{}{}
	}
	svc.watchers[w] = struct{}{}
	w.Report(svc.capacity())
}

// Unwatch undoes Watch.
func (c *Core) Unwatch(name string, w *Watcher) {
	svc := c.service(name)
	delete(svc.watchers, w)
	c.forgetIfUnused(svc)
}

// first returns the oldest request in the queue, or nil.
func (svc *service) first() *request {
	if head := svc.queue.Front(); head != nil {
		return head.Value.(*request)
	}
	return nil
}

func (c *Core) expireIf(svc *service, chosen func(*request) bool) {
	for e := svc.queue.Front(); e != nil; {
		next := e.Next()
		if r := e.Value.(*request); chosen(r) {
			c.fail(c.dequeue(svc, r), DropExpired)
		}
		e = next
	}
}

func (c *Core) enqueue(r *request) {
	svc, size := c.service(r.service), r.memory()
	if c.isExpired(svc, r) { // in its client's backlog
		c.fail(r, DropExpired)
		c.forgetIfUnused(svc)
		return
	}
	// A service with workers always has room for one request, however large,
	// so that a flood of others cannot shut it out.
	first := svc.size == 0
	fitsOwn := first || svc.size+size <= c.cfg.QueueSize
	fitsShared := first && svc.slots > 0 || c.queued+size <= SharedQueues*c.cfg.QueueSize
	mustTake := c.addLoad(svc, r)
	if !mustTake && (!fitsOwn || !fitsShared) {
		c.fail(r, DropQueueFull)
		c.forgetIfUnused(svc)
		return
	}
	r.queueEntry = svc.queue.PushBack(c.hold(svc, r))
	c.dispatch(svc)
}

// hold counts the memory of a request that is about to be queued.
func (c *Core) hold(svc *service, r *request) *request {
	size := r.memory()
	svc.size += size
	c.queued += size
	return r
}

func (c *Core) dequeue(svc *service, r *request) *request {
	svc.queue.Remove(r.queueEntry)
	r.queueEntry = nil
	size := r.memory()
	svc.size -= size
	c.queued -= size
	return r
}

// redeliver passes on a request that its worker has not answered, for some cause. The
// caller then calls dispatch.
func (c *Core) redeliver(svc *service, r *request, cause error) {
	if r.settled {
		return
	}
	if r.attempt != nil {
		r.attempt.end(nil, cause)
		return
	}
	if r.streamed { // another worker would start again from the first part
		c.fail(r, DropHalfAnswered)
		return
	}
	r.joined, r.since = parts.Joined{}, c.now
	if r.deliveries >= MaxDeliveries {
		c.fail(r, DropWorkersLost)
		return
	}
	r.queueEntry = svc.queue.PushFront(c.hold(svc, r))
}

// isExpired reports whether a request has waited too long for a service that has
// no worker. Behind a slow worker, requests wait as long as it takes.
func (c *Core) isExpired(svc *service, r *request) bool {
	return svc.slots == 0 && c.now.Sub(svc.emptied) >= c.cfg.Expiry && c.now.Sub(r.since) >= c.cfg.Expiry
}

func (c *Core) expireRequests() {
	for _, svc := range c.services {
		for r := svc.first(); r != nil && c.isExpired(svc, r); r = svc.first() {
			c.fail(c.dequeue(svc, r), DropExpired)
		}
		svc.forgetOldFailures(c.now)
		c.forgetIfUnused(svc)
	}
}
