package broker

import (
	"container/list"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A worker is idle (listed), busy (with a request) or overdue (neither).
type worker struct {
	peer    zsock.Peer
	key     curve.Key
	version wire.Version
	service string
	listed  *list.Element // in its service's idle list
	request *request
	workerRecord

	heard, told time.Time
	beat        time.Time     // of its last heartbeat, or of its READY
	interval    time.Duration // the heartbeat interval expected of it
	toldOfLate  bool          // it was sent something since beat
}

func (w *worker) overdue() bool { return w.listed == nil && w.request == nil }

func (w *worker) owes(m wire.Message) bool {
	return w.request != nil && w.request.address() == string(m.Address)
}

func (s *state) fromWorker(from zsock.Peer, key curve.Key, m wire.Message) {
	switch w := s.workers[from]; {
	case m.Kind == wire.Disconnect:
		if w != nil {
			s.letGo(w)
		}
	case w == nil && m.Kind == wire.Ready:
		s.register(&worker{peer: from, key: key, version: m.Version, service: m.Service})
	case w != nil && s.dismissIfForbidden(w):
	case w != nil && w.version == m.Version && m.Kind == wire.Heartbeat:
		s.heartbeat(w)
	case w != nil && w.version == m.Version && w.owes(m) && m.Kind == wire.ReplyPart:
		s.passPart(w.request, wire.Padded(m.Body))
	case w != nil && w.version == m.Version && w.owes(m) && m.Kind == wire.Reply:
		w.heard = s.now
		s.noteOutcome(w, m.Body)
		s.passFinal(s.takeRequest(w), wire.Padded(m.Body))
		s.offer(w)
	default:
		s.drops.count(DropUnexpected, 1)
		if w == nil {
			w = &worker{peer: from, version: m.Version}
		}
		s.dismiss(w)
	}
}

func (s *state) register(w *worker) {
	w.heard, w.told, w.beat, w.interval = s.now, s.now, s.now, s.cfg.Heartbeat
	if mdp.CheckService(w.service) != nil || s.reserved(w.service) {
		s.drops.count(DropRefusedName, 1)
		s.dismiss(w)
		return
	}
	if !s.dismissIfForbidden(w) {
		s.workers[w.peer] = w
		s.activate(w)
	}
}

func (s *state) dismissIfForbidden(w *worker) bool {
	if s.mayWork(w.key, w.service) {
		return false
	}
	s.forbid(w.key, "a worker", w.service)
	s.dismiss(w)
	return true
}

// activate makes a new or overdue worker count for its service.
func (s *state) activate(w *worker) {
	s.countWorkers(s.service(w.service), +1)
	s.offer(w)
}

// offer makes a worker idle.
func (s *state) offer(w *worker) {
	svc := s.services[w.service]
	w.listed = svc.idle.PushBack(w)
	s.dispatch(svc)
}

func (s *state) unlist(w *worker) {
	if w.listed != nil {
		s.services[w.service].idle.Remove(w.listed)
		w.listed = nil
	}
}

func (s *state) takeRequest(w *worker) *request {
	r := w.request
	w.request = nil
	s.unanswered--
	return r
}

// deactivate makes a worker overdue, and passes on its request.
func (s *state) deactivate(w *worker) {
	if w.overdue() {
		return
	}
	svc := s.services[w.service]
	s.unlist(w)
	s.clearRecord(svc, w)
	s.countWorkers(svc, -1)
	if w.request != nil {
		s.redeliver(svc, s.takeRequest(w))
	}
	s.forgetIfUnused(svc)
}

func (s *state) remove(w *worker) {
	delete(s.workers, w.peer)
	s.deactivate(w)
}

// letGo removes a worker that has sent DISCONNECT.
func (s *state) letGo(w *worker) {
	if w.request != nil {
		w.request.workerLeft = true
	}
	s.remove(w)
}

func (s *state) dismiss(w *worker) {
	_ = s.tell(w, wire.Message{Kind: wire.Disconnect}) // it is removed whether or not it hears
	s.remove(w)
}

func (s *state) dismissIdle() {
	for _, w := range s.workers {
		if w.request == nil {
			s.dismiss(w)
		}
	}
}

func (s *state) tell(w *worker, m wire.Message) error {
	if !s.serving() {
		return nil
	}
	m.Version = w.version
	wire.Trace(s.log, "send", m)
	w.told, w.toldOfLate = s.now, true
	return s.socket.Send(w.peer, m.Frames())
}
