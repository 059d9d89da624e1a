package routing

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

const (
	// MaxSlots bounds the slots of one worker.
	MaxSlots = 1 << 20
	// These bound what else a Channel can make the broker remember.
	maxServices = 4096
	maxClaims   = 1 << 17

	// A worker gets no further large request while it has workerWindow of them to read. The
	// same holds while it has that much to answer, if its service works on all at once.
	workerWindow = 32 << 20
)

// Ready registers the peer for a service, or changes its slots.
func (ch *Channel) Ready(service, name string, slots int) error {
	c, w := ch.core, ch.workers[service]
	if w == nil {
		if len(ch.workers) >= maxServices {
			return fmt.Errorf("it is ready for more than %d services", maxServices)
		}
		if !c.mayRegister(ch.conn.peer, service, nil) {
			ch.Dismiss()
			return nil
		}
		if ch.workers == nil {
			ch.workers, ch.given = map[string]*worker{}, map[uint64]*request{}
			c.cfg.Socket.TreatAsWorker(ch.conn.peer)
		}
		w = &worker{peer: ch.conn.peer, channel: ch, service: c.service(service)}
		ch.workers[service] = w
	}
	w.name, w.slots = delivery.ClipText(name), min(slots, MaxSlots)
	if w.knownAs = w.name; w.name == "" {
		w.knownAs = delivery.ClipText(w.peer.Address)
	}
	c.recount(w)
	c.dispatch(w.service)
	return nil
}

func (ch *Channel) isIdleWorker() bool {
	for _, w := range ch.workers {
		if w.busy > 0 {
			return false
		}
	}
	return len(ch.workers) > 0
}

// hasRoomFor reports whether a multiplexed worker can be sent a request now.
func (w *worker) hasRoomFor(r *request) bool {
	if frame.Size(r.body) <= transport.Large/2 || w.load < workerWindow && w.channel.out.Unsent() < workerWindow {
		return true
	}
	w.channel.holding = true
	return false
}

// dispatchHeld is for when the peer has read more.
func (ch *Channel) dispatchHeld() {
	if ch.holding {
		ch.holding = false
		for _, w := range ch.workers {
			ch.core.dispatch(w.service)
		}
	}
}

// give sends a request that has just been assigned to one of the peer's workers.
func (ch *Channel) give(r *request) {
	ch.lastID += 2
	r.workerID, ch.given[ch.lastID] = ch.lastID, r
	if size := frame.Size(r.body); r.traits.HasStatus && size > transport.Large/2 {
		r.weight, r.worker.load = size, r.worker.load+size
	}
	var label delivery.Label
	if r.attempt != nil {
		label = r.attempt.label
	}
	ch.out.Request(r.workerID, r.service, label, r.body)
}

// stop asks a multiplexed worker to give up a request that it is running.
func (r *request) stop() {
	if r.running && !r.stopped && r.worker.channel != nil {
		r.stopped = true
		r.worker.channel.out.Stop(r.workerID)
	}
}

// Claim takes an attempt that the peer began on an earlier connection.
func (ch *Channel) Claim(id uint64, claim delivery.Claim) error {
	c, w := ch.core, ch.workers[claim.Service]
	switch {
	case w == nil:
		return errors.New("it has made a claim for a service that it is not ready for")
	case ch.given[id] != nil:
		return errors.New("it has made a claim with an id that is in use")
	case len(ch.given) >= maxClaims+w.slots:
		return fmt.Errorf("it has made more than %d claims", maxClaims)
	}
	a := c.newAttempt(claim.Service, claim.Label, nil)
	a.since, a.assignment = c.now.Add(-claim.Age), assignment{worker: w, workerID: id, running: !claim.Finished}
	if ch.given[id] = &a.request; a.running {
		w.busy++
		c.unanswered++
	}
	a.disown()
	return nil
}

// ReplyLimit returns the most bytes that a large reply may have.
func (ch *Channel) ReplyLimit(id uint64) int { return ch.core.replyLimit(ch.given[id]) }

// Commands for an id that is not in given are ignored, since they can cross a Release.

// Part takes a part of a reply, before the last one.
func (ch *Channel) Part(id uint64, body [][]byte) {
	if r := ch.given[id]; r != nil && r.running && !ch.core.dismissIfForbidden(r.worker) {
		ch.core.passPart(r, parts.Padded(body))
	}
}

// ReplyTooLarge makes a request fail at its next Reply, because that or a part was discarded.
func (ch *Channel) ReplyTooLarge(id uint64) {
	if r := ch.given[id]; r != nil {
		r.joined = parts.Joined{Over: true}
	}
}

// Reply takes a whole reply, or the last part of one.
func (ch *Channel) Reply(id uint64, body [][]byte) {
	c, r := ch.core, ch.given[id]
	if r == nil || c.dismissIfForbidden(r.worker) {
		return
	}
	isJob := r.attempt != nil && r.attempt.isJob()
	if !isJob {
		delete(ch.given, id)
	}
	if r.running {
		c.finish(r, parts.Padded(body))
	} else { // it is sent again, after a Resume
		c.passFinal(r, parts.Padded(body))
	}
	if isJob && r.released {
		r.attempt.releaseWorker()
	}
}

// Failed takes the end of a request that has no reply.
func (ch *Channel) Failed(id uint64, cause error) {
	c, r := ch.core, ch.given[id]
	if r == nil {
		return
	}
	delete(ch.given, id)
	switch {
	case errors.Is(cause, delivery.ErrTooLarge) && !r.settled:
		c.fail(r, DropTooLarge)
	case errors.Is(cause, delivery.ErrWorkerLeft):
		cause = delivery.ErrWorkerLeft
	case r.stopped && r.isForNobody() && !r.settled:
		c.fail(r, DropClientGone)
	case r.stopped:
		cause = delivery.ErrWithdrawn
	default:
		if cause = delivery.ErrWorkerLost; r.running {
			c.noteOutcome(r, true)
		}
	}
	svc := r.worker.service
	ch.takeBack(r, cause)
	c.dispatch(svc)
}

// takeBack passes on a request that has been removed from given.
func (ch *Channel) takeBack(r *request, cause error) {
	svc := r.worker.service
	if r.running {
		ch.core.vacate(r)
	}
	r.assignment = assignment{}
	ch.core.redeliver(svc, r, cause)
}

// Progress passes on a worker's report, if a dispatcher is listening.
func (ch *Channel) Progress(id uint64, p delivery.Progress) {
	if r := ch.given[id]; r != nil && r.attempt != nil && !r.settled {
		r.attempt.listener.Progress(p)
	}
}
