package broker

import (
	"container/list"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	// maxDeliveries bounds how many workers one request can take down.
	maxDeliveries = 5
	// sharedQueues is how many full queues fit in the limit on all of them.
	sharedQueues = 4
	// localAddress is the client address that workers see for Broker.Send.
	localAddress = "broker"
)

// A service exists while it has a worker, a request or a watcher.
type service struct {
	name     string
	queue    list.List // of *waiting, oldest first
	size     int       // memory held by queue
	idle     list.List // of *worker, least recently used first
	workers  int       // idle or busy, but not overdue
	watchers map[*watcher]struct{}
	emptied  time.Time // when workers last fell to zero
	serviceRecord
}

type waiting struct {
	*request
	since time.Time
}

type watcher struct{ report func(workers int) }

// memory estimates what holding a message costs, so that a flood of empty
// messages or of empty frames is bounded too.
func memory(frames [][]byte) int { return 512 + 24*len(frames) + frame.Size(frames) }

func (s *state) service(name string) *service {
	svc := s.services[name]
	if svc == nil {
		svc = &service{name: name}
		s.services[name] = svc
	}
	return svc
}

func (s *state) forgetIfUnused(svc *service) {
	if svc.workers == 0 && svc.size == 0 && len(svc.watchers) == 0 {
		delete(s.services, svc.name)
	}
}

func (s *state) watch(name string, w *watcher) {
	svc := s.service(name)
	if svc.watchers == nil {
		svc.watchers = map[*watcher]struct{}{}
	}
	svc.watchers[w] = struct{}{}
	w.report(svc.available())
}

func (s *state) unwatch(name string, w *watcher) {
	svc := s.service(name)
	delete(svc.watchers, w)
	s.forgetIfUnused(svc)
}

// available counts the workers that are busy, or can be given a request.
func (svc *service) available() int { return svc.workers - len(svc.paused) }

func (svc *service) reportWorkers() {
	for w := range svc.watchers {
		w.report(svc.available())
	}
}

// countWorkers records that a service gained or lost a worker.
func (s *state) countWorkers(svc *service, change int) {
	svc.workers += change
	s.unpauseIfAllFail(svc)
	svc.reportWorkers()
	if svc.workers > 0 {
		return
	}
	svc.emptied = s.now
	for e := svc.queue.Front(); e != nil; {
		next := e.Next()
		if e.Value.(*waiting).local != nil {
			s.fail(s.dequeue(svc, e), DropExpired)
		}
		e = next
	}
}

func (s *state) enqueue(r *request) {
	svc, size := s.service(r.service), memory(r.body)
	// A service with workers always has room for one request, however large,
	// so that a flood of others cannot shut it out.
	first := svc.size == 0
	fitsOwn := first || svc.size+size <= s.cfg.QueueSize
	fitsShared := first && svc.workers > 0 || s.queued+size <= sharedQueues*s.cfg.QueueSize
	if !fitsOwn || !fitsShared {
		s.fail(r, DropQueueFull)
		s.forgetIfUnused(svc)
		return
	}
	svc.queue.PushBack(s.hold(svc, r))
	s.dispatch(svc)
}

func (s *state) hold(svc *service, r *request) *waiting {
	size := memory(r.body)
	svc.size += size
	s.queued += size
	return &waiting{r, s.now}
}

func (s *state) dequeue(svc *service, e *list.Element) *request {
	r := svc.queue.Remove(e).(*waiting).request
	size := memory(r.body)
	svc.size -= size
	s.queued -= size
	return r
}

// redeliver passes on a request whose worker was lost.
func (s *state) redeliver(svc *service, r *request) {
	if r.streamed { // another worker would start again from the first part
		s.fail(r, DropHalfAnswered)
		return
	}
	r.joined = wire.Joined{}
	if r.local != nil || r.deliveries >= maxDeliveries {
		s.fail(r, DropWorkersLost)
		return
	}
	svc.queue.PushFront(s.hold(svc, r))
	s.dispatch(svc)
}

// dispatch pairs the oldest requests with the least recently used workers.
func (s *state) dispatch(svc *service) {
	for svc.queue.Len() > 0 && !s.draining() && !s.leaving {
		head := svc.queue.Front()
		r := head.Value.(*waiting).request
		w := svc.pick(r)
		if w == nil {
			return
		}
		if s.dismissIfForbidden(w) {
			continue
		}
		if s.tell(w, wire.Message{Kind: wire.Request, Address: []byte(r.address()), Body: r.body}) != nil {
			s.remove(w)
			continue
		}
		s.unlist(w)
		w.request = s.dequeue(svc, head)
		w.request.deliveries++
		s.unanswered++
	}
}

func (r *request) address() string {
	if r.local != nil {
		return localAddress
	}
	return string(r.client)
}

// expireRequests drops what has waited too long for a service with no worker.
// Behind a slow worker, requests wait as long as it takes.
func (s *state) expireRequests() {
	limit := s.now.Add(-s.cfg.Expiry)
	for _, svc := range s.services {
		for svc.workers == 0 && !svc.emptied.After(limit) && svc.queue.Len() > 0 {
			head := svc.queue.Front()
			if head.Value.(*waiting).since.After(limit) {
				break
			}
			s.fail(s.dequeue(svc, head), DropExpired)
		}
		svc.forgetOldFailures(s.now)
		s.forgetIfUnused(svc)
	}
}
