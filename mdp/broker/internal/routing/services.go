package routing

import (
	"container/list"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

const (
	// MaxDeliveries bounds how many workers one request can take down.
	MaxDeliveries = 5
	// SharedQueues is how many full queues fit in the limit on all of them.
	SharedQueues = 4
	// LocalAddress is the client address that workers see for Send.
	LocalAddress = "broker"
)

// A service exists while it has a worker, a request or a watcher.
type service struct {
	name     string
	queue    list.List // of *request, oldest first
	size     int       // memory held by queue
	idle     list.List // of *worker, least recently used first
	workers  int       // idle or busy, but not overdue
	watchers map[*Watcher]struct{}
	emptied  time.Time // when workers last fell to zero

	load          int       // the memory of its clients' requests
	hasStatus     bool      // those requests have that trait
	pausedClients list.List // of *connection, longest paused first

	serviceFailures
}

// A Watcher is told how many workers of a service are available, at every change.
type Watcher struct{ Report func(workers int) }

// Memory estimates what holding a message costs, so that a flood of empty
// messages or of empty frames is bounded too.
func Memory(frames [][]byte) int { return 512 + 24*len(frames) + frame.Size(frames) }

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
	if svc.workers == 0 && svc.size == 0 && len(svc.watchers) == 0 && !recentlyEmptied {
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
	w.Report(svc.available())
}

// Unwatch undoes Watch.
func (c *Core) Unwatch(name string, w *Watcher) {
	svc := c.service(name)
	delete(svc.watchers, w)
	c.forgetIfUnused(svc)
}

// available counts the workers that are busy, or can be given a request.
func (svc *service) available() int { return svc.workers - len(svc.paused) }

func (svc *service) reportWorkers() {
	for w := range svc.watchers {
		w.Report(svc.available())
	}
}

// countWorkers records that a service gained or lost a worker.
func (c *Core) countWorkers(svc *service, change int) {
	if svc.workers == 0 {
		// expireRequests looks only at the front, and a call that was held back can be older than that.
		c.expireIf(svc, func(r *request) bool { return c.isExpired(svc, r) })
	}
	svc.workers += change
	c.unpauseIfAllFail(svc)
	svc.reportWorkers()
	if svc.workers > 0 {
		return
	}
	svc.emptied = c.now
	c.expireIf(svc, func(r *request) bool { return r.local != nil })
}

func (c *Core) expireIf(svc *service, chosen func(*request) bool) {
	for e := svc.queue.Front(); e != nil; {
		next := e.Next()
		if chosen(e.Value.(*request)) {
			c.fail(c.dequeue(svc, e), DropExpired)
		}
		e = next
	}
}

func (c *Core) enqueue(r *request) {
	svc, size := c.service(r.service), Memory(r.body)
	if c.isExpired(svc, r) { // in its client's backlog
		c.fail(r, DropExpired)
		c.forgetIfUnused(svc)
		return
	}
	// A service with workers always has room for one request, however large,
	// so that a flood of others cannot shut it out.
	first := svc.size == 0
	fitsOwn := first || svc.size+size <= c.cfg.QueueSize
	fitsShared := first && svc.workers > 0 || c.queued+size <= SharedQueues*c.cfg.QueueSize
	mustTake := c.addLoad(svc, r)
	if !mustTake && (!fitsOwn || !fitsShared) {
		c.fail(r, DropQueueFull)
		c.forgetIfUnused(svc)
		return
	}
	svc.queue.PushBack(c.hold(svc, r))
	c.dispatch(svc)
}

// hold counts the memory of a request that is about to be queued.
func (c *Core) hold(svc *service, r *request) *request {
	size := Memory(r.body)
	svc.size += size
	c.queued += size
	return r
}

func (c *Core) dequeue(svc *service, e *list.Element) *request {
	r := svc.queue.Remove(e).(*request)
	size := Memory(r.body)
	svc.size -= size
	c.queued -= size
	return r
}

// redeliver passes on a request whose worker was lost.
func (c *Core) redeliver(svc *service, r *request) {
	if r.settled {
		return
	}
	if r.streamed { // another worker would start again from the first part
		c.fail(r, DropHalfAnswered)
		return
	}
	r.joined, r.since = parts.Joined{}, c.now
	if r.local != nil || r.deliveries >= MaxDeliveries {
		c.fail(r, DropWorkersLost)
		return
	}
	svc.queue.PushFront(c.hold(svc, r))
	c.dispatch(svc)
}

// dispatch pairs the oldest requests with the least recently used workers.
func (c *Core) dispatch(svc *service) {
	for svc.queue.Len() > 0 && !c.Draining() && !c.dismissingAll {
		head := svc.queue.Front()
		r := head.Value.(*request)
		if r.isForNobody() {
			c.fail(c.dequeue(svc, head), DropClientGone)
			continue
		}
		w := c.pick(svc, r)
		if w == nil {
			return
		}
		if c.dismissIfForbidden(w) {
			continue
		}
		if c.sendTo(w, r.message) != nil {
			c.remove(w)
			continue
		}
		c.takeOffIdleList(w)
		w.request = c.dequeue(svc, head)
		w.request.deliveries++
		if !r.traits.HasStatus { // any number of workers may be busy with those, for any time
			r.removeLoad()
		}
		c.unanswered++
	}
}

func (r *request) address() string {
	if r.local != nil {
		return LocalAddress
	}
	return r.client.peer.Identity
}

func (r *request) message(p WorkerProtocol) [][]byte { return p.Request(r.address(), r.body) }

// isExpired reports whether a request has waited too long for a service that has
// no worker. Behind a slow worker, requests wait as long as it takes.
func (c *Core) isExpired(svc *service, r *request) bool {
	return svc.workers == 0 && c.now.Sub(svc.emptied) >= c.cfg.Expiry && c.now.Sub(r.since) >= c.cfg.Expiry
}

func (c *Core) expireRequests() {
	for _, svc := range c.services {
		for head := svc.queue.Front(); head != nil && c.isExpired(svc, head.Value.(*request)); head = svc.queue.Front() {
			c.fail(c.dequeue(svc, head), DropExpired)
		}
		svc.forgetOldFailures(c.now)
		c.forgetIfUnused(svc)
	}
}
