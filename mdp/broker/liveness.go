package broker

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// How the broker tells a live worker from a dead one:
//
//   - Common worker libraries are silent during a job, so a busy worker is
//     judged by its connection alone. Sending to a closed connection fails.
//   - An idle worker that misses its heartbeats is overdue: it gets no messages
//     and MMI does not count it. It may only be slower than we are, so its
//     next heartbeat brings it back, and from then on its own pace is expected.
//   - A worker that beats faster than we do would give up on us, so its
//     heartbeats are answered.

const (
	// patience is how long an overdue worker is remembered.
	patience = 5 * time.Minute

	// libzmq reports a hang-up just before sends start to fail, so a sweep
	// waits for sweepDelay, and is repeated once in case that was too soon.
	sweepDelay = 5 * time.Millisecond
	// Clients hang up too. Sweeps keep a distance that grows with the number
	// of workers, so that coming and going cannot cause a storm of heartbeats.
	sweepGap          = 100 * time.Millisecond
	sweepGapPerWorker = time.Millisecond
)

// A sweep sends every worker a heartbeat, to find the one that hung up.
type sweep struct {
	remaining int
	next      time.Time
}

func (s *state) suspectHangUp() {
	if soonest := s.now.Add(sweepDelay); s.sweep.remaining == 0 && s.sweep.next.Before(soonest) {
		s.sweep.next = soonest
	}
	s.sweep.remaining = 2
}

// sweepWorkers sweeps if it is time to, and returns the next such time or zero.
func (s *state) sweepWorkers() time.Time {
	if s.sweep.remaining > 0 && !s.now.Before(s.sweep.next) {
		for _, w := range s.workers {
			if !w.overdue() {
				s.probe(w)
			}
		}
		s.sweep.remaining--
		s.sweep.next = s.now.Add(max(sweepGap, time.Duration(len(s.workers))*sweepGapPerWorker))
	}
	if s.sweep.remaining == 0 {
		return time.Time{}
	}
	return s.sweep.next
}

func (s *state) probe(w *worker) {
	err := s.tell(w, wire.Message{Kind: wire.Heartbeat})
	if errors.Is(err, zsock.ErrBlocked) {
		s.drops.count(DropSlowPeer, 1)
	} else if err != nil {
		s.log.Debug("worker lost", "service", w.service)
		s.remove(w)
	}
}

func (s *state) heartbeat(w *worker) {
	gap := s.now.Sub(w.beat)
	w.interval = max(s.cfg.Heartbeat, min(gap, patience))
	w.heard, w.beat = s.now, s.now
	// Only a heartbeat that follows our silence is answered, so a worker that
	// echoes heartbeats does not start an endless exchange.
	unanswered := !w.toldOfLate
	w.toldOfLate = false
	if w.overdue() {
		s.log.Info("the worker is back; its heartbeat interval is longer than the broker's",
			"service", w.service, "worker_heartbeat", gap.Round(time.Millisecond), "broker_heartbeat", s.cfg.Heartbeat)
		s.activate(w)
	} else if unanswered {
		s.probe(w)
	}
}

func (s *state) checkHeartbeats() {
	for _, w := range s.workers {
		switch silence := s.now.Sub(w.heard); {
		case s.dismissIfForbidden(w):
		case w.overdue():
			if silence > wire.Liveness*w.interval+patience {
				s.dismiss(w)
			}
		case w.request == nil && silence > wire.Liveness*w.interval:
			s.log.Warn("an idle worker missed its heartbeats and gets no requests until the next; it hangs, or its heartbeat interval does not match the broker's",
				"service", w.service, "silence", silence.Round(time.Millisecond), "broker_heartbeat", s.cfg.Heartbeat)
			s.deactivate(w)
		case s.now.Sub(w.told) >= s.cfg.Heartbeat:
			s.probe(w)
		}
	}
}
