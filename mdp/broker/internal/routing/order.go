package routing

const (
	// MaxOrdered bounds the unanswered ordered calls of all clients.
	MaxOrdered = 1 << 19
	// FairOrdered is how many each client may still have past MaxOrdered.
	FairOrdered = 1 << 10
)

// joinOrder puts a request behind its client's other ordered ones. If there are too
// many, it drops the request, cuts the client off and returns false.
func (c *Core) joinOrder(r *request) bool {
	client := r.client
	if c.ordered >= MaxOrdered && len(client.ordered) >= FairOrdered {
		c.dropRequest(r, DropSlowPeer)
		c.cutOff(client)
		return false
	}
	client.ordered = append(client.ordered, r)
	c.ordered++
	return true
}

// deliverInOrder sends a client's replies, up to the first request that has none yet.
func (c *Core) deliverInOrder(client *connection) {
	for len(client.ordered) > 0 && client.ordered[0].settled {
		if r := client.ordered[0]; r.reply != nil {
			c.deliver(r, r.reply, final)
		} else {
			c.cutOff(client) // or the next reply would be taken for this one
		}
		client.ordered[0], client.ordered = nil, client.ordered[1:]
		c.ordered--
	}
	if len(client.ordered) == 0 {
		client.ordered = nil
	}
}
