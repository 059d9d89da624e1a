package routing

import "github.com/titanicmq/titanic/internal/transport"

const (
	// MaxOrdered bounds the unanswered ordered calls of all clients.
	MaxOrdered = 1 << 19
	// FairOrdered is how many each client may still have past MaxOrdered.
	FairOrdered = 1 << 10
)

// An orderQueue is one client's ordered calls that have yet to be answered, oldest first.
type orderQueue struct{ requests []*request }

// joinOrder puts a request behind its client's other ordered ones. If there are too
// many, it drops the request, cuts the client off and returns false.
func (c *Core) joinOrder(r *request) bool {
	peer := r.client.Peer
	q := c.orderQueues[peer]
	if q == nil {
		q = &orderQueue{}
		c.orderQueues[peer] = q
	}
	if c.ordered >= MaxOrdered && len(q.requests) >= FairOrdered {
		c.drops.count(DropSlowPeer, 1)
		c.outboxes.cutOff(peer, c.now)
		return false
	}
	q.requests = append(q.requests, r)
	c.ordered++
	return true
}

// deliverInOrder sends a client's replies, up to the first request that has none yet.
func (c *Core) deliverInOrder(peer transport.Peer) {
	q := c.orderQueues[peer]
	for len(q.requests) > 0 && q.requests[0].settled {
		if r := q.requests[0]; r.reply != nil {
			c.deliver(r, r.reply, ClientProtocol.Answer)
		} else {
			c.outboxes.cutOff(peer, c.now) // or the next reply would be taken for this one
		}
		q.requests[0] = nil
		q.requests = q.requests[1:]
		c.ordered--
	}
	if len(q.requests) == 0 {
		delete(c.orderQueues, peer)
	}
}
