package routing

// A Load is what a service has at one moment. broker.Load describes its fields.
type Load struct{ Workers, Busy, Queued, Slowed int }

// Loads returns the Load of each service that has a worker or a request.
func (c *Core) Loads() map[string]Load {
	loads := map[string]Load{}
	for name, svc := range c.services {
		if svc.workers > 0 || svc.queue.Len() > 0 {
			loads[name] = Load{svc.workers, svc.workers - svc.idle.Len(), svc.queue.Len(), svc.slowed()}
		}
	}
	return loads
}

// Usage counts all that a Core holds. Some time after its last peer has gone, all is zero.
type Usage struct {
	Services, PausingServices, OverloadedServices, Workers int
	// These count peers.
	Connections, Backlogs, Outboxes, Accounts int
	// These count requests.
	Ordered, Unanswered int
	QueuedBytes         int
}

// Usage returns what the Core holds now.
func (c *Core) Usage() Usage {
	return Usage{
		Services: len(c.services), PausingServices: len(c.pausing), OverloadedServices: len(c.overloaded), Workers: len(c.workers),
		Connections: len(c.connections), Backlogs: len(c.backlogs), Outboxes: len(c.outboxes.byClient), Accounts: len(c.reservations.accounts),
		Ordered: c.ordered, Unanswered: c.unanswered, QueuedBytes: c.queued,
	}
}
