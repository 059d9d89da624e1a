package routing

import (
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// A WorkerProtocol writes the messages for a worker. Its values are compared, to
// notice a worker that changes its protocol.
type WorkerProtocol interface {
	// Request writes a request. The worker gives the address back with its reply.
	Request(address string, body [][]byte) [][]byte
	// Heartbeat writes a heartbeat.
	Heartbeat() [][]byte
	// Dismissal tells the worker that it is no longer registered.
	Dismissal() [][]byte
}

// A Worker is the sender of a worker's command.
type Worker struct {
	Peer     *transport.Peer
	Protocol WorkerProtocol
	// Message is the command as it came, which is described in the log if it is dropped.
	Message [][]byte
}

// A worker is one connection's registration for one service. One that is not multiplexed has one slot.
type worker struct {
	peer    *transport.Peer
	service *service
	knownAs string // to dispatchers: its name, or else its address
	slotState
	workerFailures
	replies, allFailures uint64

	// These are for a multiplexed worker.
	channel *Channel
	name    string
	load    int // the memory of its large requests for a service that works on all at once

	// The rest is for any other.
	protocol            WorkerProtocol
	request             *request
	lastHeard, lastSent time.Time
	lastHeartbeat       time.Time     // that it sent; at first, when it registered
	interval            time.Duration // the heartbeat interval expected of it
	sentSinceHeartbeat  bool          // it has been sent something since lastHeartbeat
}

// Malformed drops a message that no protocol can read. If a worker sent it, it is dismissed.
func (c *Core) Malformed(from *transport.Peer, message [][]byte, cause error) {
	c.drops.drop(DropMalformed, from, message, slog.String("cause", cause.Error()))
	if w := c.workers[from]; w != nil {
		c.dismiss(w)
	}
}

// Register adds a worker to a service.
func (c *Core) Register(from Worker, service string) {
	if c.workers[from.Peer] != nil {
		c.Unexpected(from)
		return
	}
	if !c.mayRegister(from.Peer, service, from.Message) {
		c.sendDismissal(from.Peer, from.Protocol)
		return
	}
	w := &worker{
		peer: from.Peer, protocol: from.Protocol, service: c.service(service), slotState: slotState{slots: 1},
		knownAs: delivery.ClipText(from.Peer.Address), lastHeard: c.now, lastSent: c.now, lastHeartbeat: c.now, interval: c.cfg.Heartbeat,
	}
	c.workers[w.peer] = w
	c.connection(w.peer).dismissed = false
	c.cfg.Socket.TreatAsWorker(w.peer)
	c.recount(w)
	c.dispatch(w.service)
}

// AwaitsReply reports whether a worker has a request from an address.
func (c *Core) AwaitsReply(from *transport.Peer, address []byte) bool {
	w := c.workers[from]
	return w != nil && w.hasRequestOf(address)
}

func (w *worker) hasRequestOf(address []byte) bool {
	return w.request != nil && w.request.address() == string(address)
}

// ReplyTooLarge makes a worker's request fail at its next Reply, because the transport
// has discarded that reply or a part of it.
func (c *Core) ReplyTooLarge(from *transport.Peer) {
	if w := c.workers[from]; w != nil && w.request != nil {
		w.request.joined = parts.Joined{Over: true}
	}
}

// Heartbeat takes a worker's heartbeat.
func (c *Core) Heartbeat(from Worker) {
	if w := c.sender(from); w != nil {
		c.noteHeartbeat(w)
	}
}

// ReplyPart takes a part of a worker's reply, before the last one.
func (c *Core) ReplyPart(from Worker, address []byte, body [][]byte) {
	if w := c.replier(from, address); w != nil {
		c.passPart(w.request, parts.Padded(body))
	}
}

// Reply takes a worker's whole reply, or the last part of one.
func (c *Core) Reply(from Worker, address []byte, body [][]byte) {
	if w := c.replier(from, address); w != nil {
		w.lastHeard = c.now
		c.finish(w.request, parts.Padded(body))
	}
}

// Goodbye removes a worker that has said that it is leaving.
func (c *Core) Goodbye(from *transport.Peer) {
	c.connection(from).dismissed = true
	if w := c.workers[from]; w != nil {
		c.remove(w, delivery.ErrWorkerLeft)
	}
}

func (c *Core) lose(w *worker) {
	c.log.Debug("worker lost", "service", w.service.name, "address", w.peer.Address)
	c.remove(w, delivery.ErrWorkerLost)
}

// Unexpected drops a valid command that has come at the wrong time, and dismisses its sender.
func (c *Core) Unexpected(from Worker) {
	w := c.workers[from.Peer]
	if w != nil && c.dismissIfForbidden(w) {
		return
	}
	if c.drops.drop(DropUnexpected, from.Peer, from.Message); w != nil {
		c.dismiss(w)
	} else {
		c.sendDismissal(from.Peer, from.Protocol)
	}
}

// sender returns the registered worker that sent a command. If there is none, or it
// may not go on, the sender is dismissed and the result is nil.
func (c *Core) sender(from Worker) *worker {
	w := c.workers[from.Peer]
	if w == nil || w.protocol != from.Protocol {
		c.Unexpected(from)
		return nil
	}
	if c.dismissIfForbidden(w) {
		return nil
	}
	return w
}

// replier is sender for a worker that must have a request from the given address.
func (c *Core) replier(from Worker, address []byte) *worker {
	w := c.sender(from)
	if w != nil && !w.hasRequestOf(address) {
		c.Unexpected(from)
		return nil
	}
	return w
}

// remove ends the registration of a worker that is not multiplexed, and passes on its request.
func (c *Core) remove(w *worker, cause error) {
	delete(c.workers, w.peer)
	c.retire(w)
	if r := w.request; r != nil {
		c.vacate(r)
		c.redeliver(w.service, r, cause)
	}
	c.dispatch(w.service)
	c.forgetIfUnused(w.service)
}

func (c *Core) dismiss(w *worker) {
	if w.channel != nil {
		w.channel.Dismiss()
		return
	}
	c.sendDismissal(w.peer, w.protocol)
	c.remove(w, delivery.ErrWorkerLost)
}

// sendDismissal tells a worker only once, as RFC 7 demands. One that answers whatever it is
// sent would otherwise start an endless exchange.
func (c *Core) sendDismissal(to *transport.Peer, protocol WorkerProtocol) {
	if conn := c.connection(to); !conn.dismissed && !c.standby {
		conn.dismissed = c.cfg.Socket.Send(to, protocol.Dismissal()) == nil
	}
}

// DismissIdle dismisses every worker that has no request.
func (c *Core) DismissIdle() {
	for _, w := range c.workers {
		if w.request == nil {
			c.dismiss(w)
		}
	}
	for ch := range c.channels {
		if ch.isIdleWorker() {
			ch.Dismiss()
		}
	}
}

// sendTo sends a worker the message that write returns. On standby it does nothing.
func (c *Core) sendTo(w *worker, write func(WorkerProtocol) [][]byte) error {
	if c.standby {
		return nil
	}
	w.lastSent, w.sentSinceHeartbeat = c.now, true
	return c.cfg.Socket.Send(w.peer, write(w.protocol))
}
