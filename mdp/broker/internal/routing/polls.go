package routing

import (
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/policy"
)

// A poll is a small call whose reply can be large. So a client has one poll under
// way at a time, and none while it has much to read. Meanwhile its later calls wait
// in a backlog, if the policy says that they must not overtake a poll.

// LongPollHold is how long a long poll that goes to a worker holds up its client.
// If it takes longer, its reply does not exist yet, and may not for an hour. An
// integrated service does not need this, since it reserves memory for its replies.
const LongPollHold = 100 * time.Millisecond

// A poll is a client's poll that is under way, or else is zero.
//
// Nothing may pass a quick poll that can still be answered, since its client matches
// the replies by their order. If a worker hangs with one, it is given up instead.
type poll struct {
	request *request
	until   time.Time // when a long poll stops holding up its client; otherwise zero
	giveUp  time.Time // when a quick poll for a worker fails, if calls wait behind it; otherwise zero
}

// A backlog is the calls that one client has had held back, oldest first.
type backlog struct {
	requests []*request
	size     int
	paused   bool // its client is, because it is nearly full

	// Holding up every long poll would make a hundred of them take ten seconds. So after
	// each hold, a growing number go without one, until one of them has a large reply.
	burst, burstLeft int
}

const (
	maxBurst   = 1024
	largeReply = 64 << 10
)

func (r *request) isPoll() bool { return r.traits.Poll != policy.NoPoll }

// beginPoll does nothing unless a request is a poll that others wait for.
func (c *Core) beginPoll(r *request) {
	if !r.isPoll() || !r.traits.WaitsForPolls {
		return
	}
	switch quick, integrated := r.traits.Poll == policy.QuickPoll, c.cfg.Handlers[r.service] != nil; {
	case quick && integrated:
		r.client.poll = poll{request: r}
	case quick:
		r.client.poll = poll{request: r, giveUp: c.now.Add(c.cfg.Expiry)}
	case !integrated:
		r.client.poll = poll{request: r, until: c.now.Add(LongPollHold)}
	}
}

// endPoll lets the client's later calls go on, if this request holds them up.
func (r *request) endPoll() {
	if r.client.poll.request == r {
		r.client.poll = poll{}
	}
}

func (c *Core) isPolling(client *connection) bool {
	p := &client.poll
	return p.request != nil && (p.until.IsZero() || c.now.Before(p.until))
}

// mustWait reports whether a request has to wait for a poll, or for its client to read.
func (c *Core) mustWait(r *request) bool {
	return !r.client.gone() && (c.isPolling(r.client) || r.isPoll() && c.outboxes.unread(r.client) >= ClientWindow)
}

// holdBack puts a request in its client's backlog, if it has to wait. It returns
// false if the request can be served now.
func (c *Core) holdBack(r *request) bool {
	b := c.backlogs[r.client]
	if !r.traits.WaitsForPolls || b == nil && !c.mustWait(r) {
		return false
	}
	if b == nil {
		b = &backlog{}
		c.backlogs[r.client] = b
	}
	size := Memory(r.body)
	if b.size+size > c.nearlyFull() && !r.client.cutOff {
		b.paused = c.cfg.Socket.Pause(r.client.peer)
	}
	full := b.size > 0 && (b.size+size > c.cfg.QueueSize && !b.paused || c.queued+size > SharedQueues*c.cfg.QueueSize)
	if r.client.cutOff || full {
		c.dropRequest(r, DropSlowPeer)
		c.cutOff(r.client) // an answer now would come out of turn
		return true
	}
	b.requests = append(b.requests, r)
	b.size += size
	c.queued += size
	return true
}

// resume serves those of a client's held calls that need wait no longer.
func (c *Core) resume(client *connection) {
	b := c.backlogs[client]
	if b == nil {
		return
	}
	for len(b.requests) > 0 && !c.mustWait(b.requests[0]) {
		r := c.takeHeld(b)
		c.route(r)
		if r.traits.Poll == policy.LongPoll {
			c.countInBurst(b, r)
		}
	}
	if len(b.requests) == 0 {
		delete(c.backlogs, client)
	}
}

// countInBurst lifts the hold of a long poll that has just been routed, unless it is the last of a burst.
func (c *Core) countInBurst(b *backlog, r *request) {
	if b.burstLeft > 0 {
		b.burstLeft--
		r.endPoll()
		return
	}
	b.burst = min(2*b.burst+1, maxBurst)
	b.burstLeft = b.burst
}

// noteReply starts a client's bursts of long polls afresh after a large reply.
func (c *Core) noteReply(r *request, reply [][]byte) {
	if b := c.backlogs[r.client]; b != nil && frame.Size(reply) >= largeReply {
		b.burst, b.burstLeft = 0, 0
	}
}

func (c *Core) takeHeld(b *backlog) *request {
	r := b.requests[0]
	b.requests[0], b.requests = nil, b.requests[1:]
	size := Memory(r.body)
	b.size -= size
	c.queued -= size
	if b.paused && b.size <= c.nearlyFull() {
		b.paused = false
		c.cfg.Socket.Resume(r.client.peer)
	}
	return r
}

// failBacklog gives up all of a client's held calls, in order.
func (c *Core) failBacklog(client *connection, reason DropReason) {
	for b := c.backlogs[client]; len(b.requests) > 0; {
		if r := c.takeHeld(b); c.accept(r) {
			c.fail(r, reason)
		}
	}
	delete(c.backlogs, client)
}

// failPoll gives up a poll that is in a queue, or that a worker has. That worker's reply is discarded.
func (c *Core) failPoll(r *request) {
	if r.queueEntry != nil {
		c.dequeue(c.services[r.service], r)
	}
	if !r.settled {
		c.fail(r, DropExpired)
	}
}

// resumeAll returns when the next poll stops holding up a backlog, or zero.
func (c *Core) resumeAll() (next time.Time) {
	for client, b := range c.backlogs {
		if p := client.poll; !p.giveUp.IsZero() && !c.now.Before(p.giveUp) {
			c.failPoll(p.request)
			c.failBacklog(client, DropExpired)
		}
		c.resume(client)
		switch {
		case len(b.requests) == 0:
		case c.isPolling(client):
			next = deadline.Earliest(next, client.poll.until, client.poll.giveUp)
		default:
			c.cfg.Socket.NotifyWritable(client.peer)
		}
	}
	return next
}
