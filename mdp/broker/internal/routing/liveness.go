package routing

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/transport"
)

// How the broker tells a live worker from a dead one:
//
//   - Common worker libraries are silent during a job, so a busy worker is
//     judged by its connection alone.
//   - An idle worker that misses its heartbeats is overdue: it gets no messages
//     and does not count as present. It may only be slower than we are, so its
//     next heartbeat brings it back, and from then on its own pace is expected.
//   - A worker that beats faster than we do would give up on us, so its
//     heartbeats are answered.

const (
	// missedHeartbeats is how many of its heartbeats an idle worker may miss.
	missedHeartbeats = 3
	// OverdueMemory is how long an overdue worker is remembered.
	OverdueMemory = 5 * time.Minute
)

func (c *Core) sendHeartbeat(w *worker) {
	err := c.sendTo(w, WorkerProtocol.Heartbeat)
	if errors.Is(err, transport.ErrBlocked) {
		c.drops.drop(DropSlowPeer, w.peer, w.protocol.Heartbeat())
	} else if err != nil {
		c.lose(w)
	}
}

func (c *Core) noteHeartbeat(w *worker) {
	gap := c.now.Sub(w.lastHeartbeat)
	w.interval = max(c.cfg.Heartbeat, min(gap, OverdueMemory))
	w.lastHeard, w.lastHeartbeat = c.now, c.now
	// Only a heartbeat that follows our silence is answered, so a worker that
	// echoes heartbeats does not start an endless exchange.
	unanswered := !w.sentSinceHeartbeat
	w.sentSinceHeartbeat = false
	if w.overdue {
		c.log.Info("the worker is back; its heartbeat interval is longer than the broker's",
			"service", w.service.name, "worker_heartbeat", gap.Round(time.Millisecond), "broker_heartbeat", c.cfg.Heartbeat)
		c.setOverdue(w, false)
	} else if unanswered {
		c.sendHeartbeat(w)
	}
}

func (c *Core) checkHeartbeats() {
	for _, w := range c.workers {
		if c.dismissIfForbidden(w) {
			continue
		}
		switch silence := c.now.Sub(w.lastHeard); {
		case w.overdue:
			if silence > missedHeartbeats*w.interval+OverdueMemory {
				c.dismiss(w)
			}
		case w.request != nil && w.request.isWaitForNobody():
			c.fail(w.request, DropClientGone)
			c.dismiss(w) // it could hold the poll for an hour, and MDP has no other way to call it back
		case w.request == nil && silence > missedHeartbeats*w.interval:
			c.log.Warn("an idle worker missed its heartbeats and gets no requests until the next; it hangs, or its heartbeat interval does not match the broker's",
				"service", w.service.name, "silence", silence.Round(time.Millisecond), "broker_heartbeat", c.cfg.Heartbeat)
			c.setOverdue(w, true)
		case c.now.Sub(w.lastSent) >= c.cfg.Heartbeat:
			c.sendHeartbeat(w)
		}
	}
}

func (r *request) isWaitForNobody() bool { return r.traits.Poll == policy.LongPoll && r.isForNobody() }

// setOverdue stops a worker's free slots from counting for its service, or has them count again.
func (c *Core) setOverdue(w *worker, overdue bool) {
	w.overdue = overdue
	w.clearFailures()
	c.recount(w)
	c.dispatch(w.service)
}
