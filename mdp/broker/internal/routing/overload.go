package routing

import (
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// A service that falls behind slows its clients down, well before its queue is full:
// the transport stops reading from a client that adds to its load, and from one that is
// about to add a large request. A client goes on when the load has fallen. It also does
// when it is answered, since its next call may be for another service.
//
// If the transport cannot do that, the queue fills up and calls are dropped.

// CallLimit returns the most bytes that a large call may have, given the first frames
// of its body. It pauses the client if the service is overloaded.
func (c *Core) CallLimit(from *transport.Peer, service string, head [][]byte) int {
	if client := c.connection(from); client.channel == nil { // a Channel waits for credit instead
		c.pauseIfOverloaded(client, c.services[service])
	}
	if traits := c.cfg.Policy.Traits(service, parts.Padded(head)); traits.MaxBody > 0 {
		return traits.MaxBody + transport.FramingRoom
	}
	if !c.present(service) { // it would have to lie in the queue
		return c.cfg.QueueSize + transport.FramingRoom
	}
	return transport.MaxMessage
}

// ReplyLimit returns the most bytes that a large message from a worker may have.
func (c *Core) ReplyLimit(from *transport.Peer) int {
	if w := c.workers[from]; w != nil {
		return c.replyLimit(w.request)
	}
	return 0
}

func (c *Core) replyLimit(r *request) int {
	switch {
	case r == nil:
		return 0
	case r.attempt != nil && c.cfg.Policy.MaxReply() > 0:
		return c.cfg.Policy.MaxReply() + transport.FramingRoom
	}
	return transport.MaxMessage
}

// nearlyFull is how much a queue or a backlog holds when its clients are paused.
func (c *Core) nearlyFull() int { return c.cfg.QueueSize / 4 * 3 }

// addLoad counts a client's request against its service, and pauses the client if that is
// overloaded. It reports whether the request must be taken even by a full queue. That holds
// for a large one whose client is paused, since only a few of those get past CallLimit.
func (c *Core) addLoad(svc *service, r *request) (mustTake bool) {
	if r.attempt != nil || r.traits.Poll == policy.LongPoll { // the latter stays for long, however idle its service is
		return false
	}
	r.loads, r.load = svc, Memory(r.body)
	svc.load, svc.hasStatus = svc.load+r.load, r.traits.HasStatus
	isLarge := frame.Size(r.body) > transport.Large
	if r.protocol == nil && isLarge { // the next one waits for credit
		return c.isOverloaded(svc) && !r.client.channel.serves()
	}
	return c.pauseIfOverloaded(r.client, svc) && isLarge
}

func (r *request) removeLoad() {
	if r.loads != nil {
		r.loads.load -= r.load
		r.loads = nil
	}
}

func (c *Core) isOverloaded(svc *service) bool {
	if svc == nil {
		return false
	}
	full := c.nearlyFull()
	if svc.hasStatus { // it works on all of its requests at once, so more would only take memory
		full = c.cfg.QueueSize / 8
	}
	return svc.load > full && c.present(svc.name) && !c.Draining()
}

// pauseIfOverloaded leaves workers alone, since their replies are what lowers the load.
func (c *Core) pauseIfOverloaded(client *connection, svc *service) (paused bool) {
	if !c.isOverloaded(svc) || c.workers[client.peer] != nil || client.channel.serves() || !c.cfg.Socket.Pause(client.peer) {
		return false
	}
	if client.pausedFor == nil {
		client.pausedFor, client.pauseEntry = svc, svc.pausedClients.PushBack(client)
		c.overloaded[svc] = struct{}{}
	}
	return true
}

func (c *Core) resumeReading(client *connection) {
	if client.pausedFor != nil {
		client.pausedFor.pausedClients.Remove(client.pauseEntry)
		client.pausedFor, client.pauseEntry = nil, nil
		c.cfg.Socket.Resume(client.peer)
	}
}

// relieve lets the clients of each service go on that is no longer overloaded, longest paused first.
func (c *Core) relieve() {
	for svc := range c.overloaded {
		if c.isOverloaded(svc) {
			continue
		}
		for svc.pausedClients.Len() > 0 {
			c.resumeReading(svc.pausedClients.Front().Value.(*connection))
		}
		delete(c.overloaded, svc)
	}
}
