package broker

import (
	"log/slog"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// maxTick is the longest pause between checks of heartbeats and expiry.
const maxTick = time.Second

// A sender is the sending half of a zsock.Router.
type sender interface {
	Send(to zsock.Peer, frames [][]byte) error
	Unsent(to zsock.Peer) int
}

// state is the broker without its socket and its clock. Its owner sets now,
// feeds it messages, and calls advance.
type state struct {
	cfg    Config
	log    *slog.Logger
	now    time.Time
	socket sender
	post   func(func()) // carries an integrated service's answer to this goroutine

	handlers     map[string]Handler
	services     map[string]*service
	pausing      map[*service]struct{} // those with paused workers
	polling      map[zsock.Peer]poll
	backlogs     map[zsock.Peer]*backlog
	reservations *reservations
	workers      map[zsock.Peer]*worker
	lines        map[zsock.Peer]*line
	outboxes     *outboxes
	drops        *drops
	refusals     *rate.Limiter
	pair         *pair // nil outside one

	queued     int // memory held by the queues of all services, and by the backlogs
	lined      int // requests in all lines
	unanswered int // requests that a worker or an integrated service has now
	nextTick   time.Time
	sweep      sweep
	leaving    bool      // within sendAway
	drainUntil time.Time // zero until the broker is stopping
}

func newState(cfg Config, socket sender, post func(func())) *state {
	drops := newDrops(cfg.Logger)
	boxes := &outboxes{socket: socket, limit: cfg.QueueSize, drops: drops, byPeer: map[zsock.Peer]*outbox{}}
	return &state{
		cfg: cfg, log: cfg.Logger, socket: socket, post: post, drops: drops, refusals: newRefusalLimiter(),
		services: map[string]*service{},
		workers:  map[zsock.Peer]*worker{},
		lines:    map[zsock.Peer]*line{},
		pausing:  map[*service]struct{}{},
		polling:  map[zsock.Peer]poll{},
		backlogs: map[zsock.Peer]*backlog{},
		handlers: cfg.handlers(), outboxes: boxes, reservations: newReservations(boxes, cfg.QueueSize),
	}
}

func (s *state) receive(from zsock.Peer, key curve.Key, frames [][]byte) {
	if w := s.workers[from]; w != nil && w.key != key { // its identity has passed to another connection
		s.remove(w)
	}
	m, err := wire.Parse(frames)
	if err != nil {
		s.log.Debug("malformed message", "error", err)
		s.drops.count(DropMalformed, 1)
		if w := s.workers[from]; w != nil {
			s.dismiss(w)
		}
		return
	}
	wire.Trace(s.log, "receive", m)
	switch {
	case !m.Kind.OfClient():
		s.fromWorker(from, key, m)
	case m.Kind != wire.Call:
		s.drops.count(DropMalformed, 1)
	case s.admitCall(m.Service) && !s.holdBack(from, key, m):
		s.fromClient(from, key, m)
	}
}

// advance does what is due, and returns when it next has something to do.
func (s *state) advance() time.Time {
	if !s.now.Before(s.nextTick) {
		s.nextTick = s.now.Add(max(time.Millisecond, min(maxTick, s.cfg.Heartbeat/4, s.cfg.Expiry/4)))
		s.checkHeartbeats()
		s.expireRequests()
		s.drops.report(s.now)
		if s.pair != nil {
			s.tickPair()
		}
	}
	return earliest(s.nextTick, s.sweepWorkers(), s.endPauses(), s.outboxes.flush(s.now), s.resumeAll(), s.reservations.grant(s.now), s.drainUntil)
}

// earliest returns the first of the times that are not zero.
func earliest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// reserved reports whether a name lies in the namespace of MMI or of an
// integrated service.
func (s *state) reserved(name string) bool {
	for integrated := range s.handlers {
		namespace, _, dotted := strings.Cut(integrated, ".")
		if name == integrated || dotted && strings.HasPrefix(name, namespace+".") {
			return true
		}
	}
	return strings.HasPrefix(name, mmiPrefix)
}

func (s *state) draining() bool { return !s.drainUntil.IsZero() }

func (s *state) drain() {
	if !s.draining() {
		s.drainUntil = s.now.Add(drainTime)
	}
}

func (s *state) drained() bool {
	return s.draining() && (s.unanswered == 0 && s.outboxes.size == 0 || !s.now.Before(s.drainUntil))
}

// stop dismisses the workers and gives up whatever is left.
func (s *state) stop() {
	s.drain()
	s.sendAway(DropStopping)
	s.drops.count(DropStopping, s.unanswered+s.outboxes.messages()+s.heldCalls())
	s.drops.flush()
}

// sendAway dismisses the workers, and gives up the requests for them.
func (s *state) sendAway(reason DropReason) {
	s.leaving = true
	for _, w := range s.workers {
		s.dismiss(w)
	}
	for _, svc := range s.services {
		for svc.queue.Len() > 0 {
			s.fail(s.dequeue(svc, svc.queue.Front()), reason)
		}
	}
	s.leaving = false
}
