package server

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
)

// A remoteAttempt is one that goes through a brokerConn. It implements delivery.Handle.
type remoteAttempt struct {
	conn     *brokerConn
	id       uint64
	service  string
	listener delivery.Listener
}

// freeSlots, send and track need outside.mu to be held.
func (c *brokerConn) freeSlots(service string) int {
	return c.capacities[service].Slots - c.inFlight[service]
}

func (c *brokerConn) send(service string, label delivery.Label, request [][]byte, to delivery.Listener) *remoteAttempt {
	c.lastID += 2
	a := &remoteAttempt{c, c.lastID, service, to}
	c.track(a)
	c.link.Add(&multiplex.Command{Kind: multiplex.Run, ID: a.id, Service: service, Label: label.Bytes(), Frames: request})
	c.link.FlushSoon()
	return a
}

// track has an attempt's listener told what the broker says of it.
func (c *brokerConn) track(a *remoteAttempt) {
	if c.attempts == nil {
		a.listener.End(nil, delivery.ErrBrokerLost)
		return
	}
	c.attempts[a.id] = a
	c.inFlight[a.service]++
}

func (c *brokerConn) takeClaim(command *multiplex.Command) error {
	claim, err := command.Claim()
	if err == nil {
		claim.Attempt = &remoteAttempt{conn: c, id: command.ID, service: claim.Service}
		c.claim(claim)
	}
	return err
}

func (c *brokerConn) followAttempt(news *multiplex.Command) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch a := c.attempts[news.ID]; {
	case a == nil:
	case news.Kind == multiplex.Waiting:
		a.listener.Waiting()
	case news.Kind == multiplex.Started:
		a.listener.Started()
	case news.Kind == multiplex.Assigned:
		a.listener.Assigned(news.Worker())
	default:
		a.listener.Progress(news.Progress())
	}
}

// endAttempt does nothing for one that has ended.
func (c *brokerConn) endAttempt(id uint64, reply [][]byte, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.attempts[id]
	if a == nil {
		return
	}
	delete(c.attempts, id)
	if c.inFlight[a.service]--; c.inFlight[a.service] == 0 {
		delete(c.inFlight, a.service)
	}
	a.listener.End(reply, err)
}

func (c *brokerConn) loseAttempts() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range c.attempts {
		a.listener.End(nil, delivery.ErrBrokerLost)
	}
	c.attempts = nil
}

func (a *remoteAttempt) Resume(to delivery.Listener) {
	a.conn.mu.Lock()
	defer a.conn.mu.Unlock()
	a.listener = to
	a.conn.track(a)
	a.tell(multiplex.Resume)
}

func (a *remoteAttempt) Stop() { a.tell(multiplex.Stop) }

// Release is not worth a packet of its own. It goes with the next command, at the latest a PING.
func (a *remoteAttempt) Release() {
	a.conn.endAttempt(a.id, nil, delivery.ErrWithdrawn)
	a.conn.link.Add(&multiplex.Command{Kind: multiplex.Release, ID: a.id})
}

func (a *remoteAttempt) tell(kind multiplex.Kind) {
	a.conn.link.Add(&multiplex.Command{Kind: kind, ID: a.id})
	a.conn.link.FlushSoon()
}
