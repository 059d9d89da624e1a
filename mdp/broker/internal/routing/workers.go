package routing

import (
	"container/list"
	"log/slog"
	"time"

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

// A worker is a registered Worker. It is idle (it has an idleEntry), busy (it has a
// request) or overdue (it has neither).
type worker struct {
	peer      *transport.Peer
	protocol  WorkerProtocol
	service   string
	idleEntry *list.Element // in its service's idle list
	request   *request
	workerFailures

	lastHeard, lastSent time.Time
	lastHeartbeat       time.Time     // that it sent; at first, when it registered
	interval            time.Duration // the heartbeat interval expected of it
	sentSinceHeartbeat  bool          // it has been sent something since lastHeartbeat
}

func (w *worker) overdue() bool { return w.idleEntry == nil && w.request == nil }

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
	w := &worker{
		peer: from.Peer, protocol: from.Protocol, service: service,
		lastHeard: c.now, lastSent: c.now, lastHeartbeat: c.now, interval: c.cfg.Heartbeat,
	}
	if c.cfg.CheckName(service) != nil || c.reserved(service) {
		c.drops.drop(DropRefusedName, from.Peer, from.Message, serviceAttr(service))
		c.dismiss(w)
		return
	}
	if c.dismissIfForbidden(w) {
		return
	}
	c.workers[w.peer] = w
	c.connection(w.peer).dismissed = false
	c.cfg.Socket.TreatAsWorker(w.peer)
	c.activate(w)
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
		body = parts.Padded(body)
		w.lastHeard = c.now
		c.noteOutcome(w, body)
		c.passFinal(c.takeRequest(w), body)
		c.makeIdle(w)
	}
}

// Goodbye removes a worker that has said that it is leaving.
func (c *Core) Goodbye(from *transport.Peer) {
	c.connection(from).dismissed = true
	if w := c.workers[from]; w != nil {
		if w.request != nil {
			w.request.workerLeft = true
		}
		c.remove(w)
	}
}

func (c *Core) lose(w *worker) {
	c.log.Debug("worker lost", "service", w.service, "address", w.peer.Address)
	c.remove(w)
}

// Unexpected drops a valid command that has come at the wrong time, and dismisses its sender.
func (c *Core) Unexpected(from Worker) {
	w := c.workers[from.Peer]
	if w == nil {
		w = &worker{peer: from.Peer, protocol: from.Protocol}
	} else if c.dismissIfForbidden(w) {
		return
	}
	c.drops.drop(DropUnexpected, from.Peer, from.Message)
	c.dismiss(w)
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

// activate makes a new or overdue worker count for its service.
func (c *Core) activate(w *worker) {
	c.countWorkers(c.service(w.service), +1)
	c.makeIdle(w)
}

func (c *Core) makeIdle(w *worker) {
	svc := c.services[w.service]
	w.idleEntry = svc.idle.PushBack(w)
	c.dispatch(svc)
}

func (c *Core) takeOffIdleList(w *worker) {
	if w.idleEntry != nil {
		c.services[w.service].idle.Remove(w.idleEntry)
		w.idleEntry = nil
	}
}

func (c *Core) takeRequest(w *worker) *request {
	r := w.request
	w.request = nil
	c.unanswered--
	return r
}

// deactivate makes a worker overdue, and passes on its request.
func (c *Core) deactivate(w *worker) {
	if w.overdue() {
		return
	}
	svc := c.services[w.service]
	c.takeOffIdleList(w)
	c.clearFailures(svc, w)
	c.countWorkers(svc, -1)
	if w.request != nil {
		c.redeliver(svc, c.takeRequest(w))
	}
	c.forgetIfUnused(svc)
}

func (c *Core) remove(w *worker) {
	delete(c.workers, w.peer)
	c.deactivate(w)
}

// dismiss tells a worker only once, as RFC 7 demands. One that answers whatever it is
// sent would otherwise start an endless exchange.
func (c *Core) dismiss(w *worker) {
	if conn := c.connection(w.peer); !conn.dismissed && !c.standby {
		conn.dismissed = c.sendTo(w, WorkerProtocol.Dismissal) == nil
	}
	c.remove(w)
}

// DismissIdle dismisses every worker that has no request.
func (c *Core) DismissIdle() {
	for _, w := range c.workers {
		if w.request == nil {
			c.dismiss(w)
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
