package routing

import (
	"iter"
	"maps"
	"slices"

	"github.com/titanicmq/titanic/internal/delivery"
)

// A Load is what a service has at one moment. broker.Load describes its fields.
type Load struct{ Workers, Busy, Queued, Slowed int }

// Loads returns the Load of each service that has a worker or a request.
func (c *Core) Loads() map[string]Load {
	loads := map[string]Load{}
	for name, svc := range c.services {
		if svc.slots > 0 || svc.queue.Len() > 0 {
			loads[name] = Load{svc.slots, svc.busy, svc.queue.Len(), svc.slowed()}
		}
	}
	return loads
}

// Workers describes the workers, apart from those of dispatchers.
func (c *Core) Workers() []delivery.Worker {
	all := []delivery.Worker{}
	for _, w := range c.workers {
		all = append(all, c.describe(w, slices.Values([]*request{w.request})))
	}
	for ch := range c.channels {
		for _, w := range ch.workers {
			if ch.dispatcher == nil {
				all = append(all, c.describe(w, maps.Values(ch.given)))
			}
		}
	}
	return all
}

func (c *Core) describe(w *worker, ofConnection iter.Seq[*request]) delivery.Worker {
	described := delivery.Worker{
		Name: w.name, Service: w.service.name, Address: w.peer.Address, Slots: max(w.slots, w.busy), Busy: w.busy, Attempts: []delivery.Attempt{},
		Replies: w.replies, Failures: w.allFailures, Slowed: w.isFailing() && w.service.slowed() > 0, Silent: w.overdue,
	}
	for r := range ofConnection {
		if r != nil && r.worker == w && r.running && r.attempt != nil && r.attempt.isJob() {
			described.Attempts = append(described.Attempts, delivery.Attempt{Label: r.attempt.label.Bytes(), Milliseconds: c.now.Sub(r.since).Milliseconds()})
		}
	}
	return described
}

// Usage counts all that a Core holds. Some time after its last peer has gone, all is zero.
type Usage struct {
	Services, PausingServices, OverloadedServices, Workers int
	// These count peers.
	Channels, Dispatchers, Connections, Backlogs, Outboxes, Accounts int
	// These count requests.
	Ordered, Unanswered int
	QueuedBytes         int
}

// Usage returns what the Core holds now.
func (c *Core) Usage() Usage {
	return Usage{
		Services: len(c.services), PausingServices: len(c.pausing), OverloadedServices: len(c.overloaded), Workers: len(c.workers),
		Channels: len(c.channels), Dispatchers: len(c.dispatchers),
		Connections: len(c.connections), Backlogs: len(c.backlogs), Outboxes: len(c.outboxes.byClient), Accounts: len(c.reservations.accounts),
		Ordered: c.ordered, Unanswered: c.unanswered, QueuedBytes: c.queued,
	}
}
