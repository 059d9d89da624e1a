package routing

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
)

// A ChannelWriter writes to a multiplexed peer. No method may call the Core. After
// Dismiss, they write nothing.
type ChannelWriter interface {
	// These are for a client, and take the id of its call.
	Reply(id uint64, body [][]byte)
	Part(id uint64, body [][]byte)
	Failed(id uint64, cause error)

	// These are for a worker. The label of a request that is no job is zero.
	Request(id uint64, service string, label delivery.Label, body [][]byte)
	Stop(id uint64)
	Release(id uint64)
	Resume(id uint64)

	// Dismiss tells the peer that the Channel has ended.
	Dismiss()
	// Unsent is the bytes that have been written, and that the peer has yet to take.
	Unsent() int
	// UnsentToAll is about that for all Channels together.
	UnsentToAll() int
	// LastRead is when the peer last took some of those, or had none to take.
	LastRead() time.Time
}

// A Channel is a multiplexed connection. Its peer may be a client, a worker and a dispatcher at once.
type Channel struct {
	core  *Core
	conn  *connection
	out   ChannelWriter
	ended bool

	lastHeard time.Time
	interval  time.Duration // between the peer's pings
	overdue   bool

	reads      map[uint64]*request // its calls that only read, by their ids
	workers    map[string]*worker  // by service
	given      map[uint64]*request // to its workers: those that are running, or whose reply it keeps
	lastID     uint64              // in given; the ids that the broker chooses are even
	holding    bool                // a large request has had to wait until the peer reads
	dispatcher *Dispatcher         // nil unless it is one
}

// OpenChannel makes a connection multiplexed. It returns nil if that has been a worker's.
func (c *Core) OpenChannel(peer *transport.Peer, out ChannelWriter) *Channel {
	conn := c.connection(peer)
	if c.workers[peer] != nil || conn.channel != nil {
		return nil
	}
	conn.channel = &Channel{core: c, conn: conn, out: out, lastHeard: c.now, interval: c.cfg.Heartbeat}
	c.channels[conn.channel] = struct{}{}
	return conn.channel
}

// serves reports whether others depend on what the peer sends. ch may be nil.
func (ch *Channel) serves() bool { return ch != nil && (len(ch.workers) > 0 || ch.dispatcher != nil) }

// name is that of any of the peer's workers.
func (ch *Channel) name() string {
	for _, w := range ch.workers {
		return w.name
	}
	return ""
}

// Heard takes any sign of life.
func (ch *Channel) Heard() {
	ch.lastHeard = ch.core.now
	if ch.overdue {
		ch.core.log.Info("a multiplexed peer is heard again", "address", ch.conn.peer.Address, "name", ch.name())
		ch.setOverdue(false)
	}
}

// ExpectPings sets the interval at which the peer has said that it will send them.
func (ch *Channel) ExpectPings(interval time.Duration) { ch.interval = min(interval, OverdueMemory) }

func (ch *Channel) setOverdue(overdue bool) {
	ch.overdue = overdue
	for _, w := range ch.workers {
		ch.core.setOverdue(w, overdue)
	}
}

// checkChannels is checkHeartbeats for multiplexed peers. A silent worker keeps the requests
// that it has, since some languages cannot promise heartbeats during a job.
func (c *Core) checkChannels() {
	for ch := range c.channels {
		if !ch.serves() || ch.dismissIfForbidden() {
			continue
		}
		switch late := c.now.Sub(ch.lastHeard) - missedHeartbeats*max(ch.interval, c.cfg.Heartbeat); {
		case late > OverdueMemory && len(ch.given) == 0:
			ch.Dismiss()
		case late > 0 && !ch.overdue:
			c.log.Warn("a multiplexed peer missed its heartbeats, and gets no requests until the next", "address", ch.conn.peer.Address, "name", ch.name())
			ch.setOverdue(true)
		}
		for _, r := range ch.given {
			if r.isWaitForNobody() {
				r.stop()
			}
		}
	}
}

func (ch *Channel) dismissIfForbidden() bool {
	for _, w := range ch.workers {
		if ch.core.dismissIfForbidden(w) {
			return true
		}
	}
	if ch.dispatcher != nil && !ch.core.mayWork(ch.conn.peer, ch.core.cfg.Policy.DispatcherService()) {
		ch.Dismiss()
	}
	return ch.ended
}

func (ch *Channel) dismissIfStalled() {
	if ch.out.Unsent() > 0 && ch.core.now.Sub(ch.out.LastRead()) >= StallLimit {
		ch.DismissFor(DropSlowPeer, "it has read nothing for "+StallLimit.String())
	}
}

func (c *Core) channelsHaveSentAll() bool {
	for ch := range c.channels {
		if ch.out.Unsent() > 0 {
			return false
		}
	}
	return true
}

// DismissFor is Dismiss for a peer that is at fault.
func (ch *Channel) DismissFor(reason DropReason, cause string) {
	if !ch.ended {
		ch.core.drops.drop(reason, ch.conn.peer, nil, slog.String("cause", cause))
		ch.Dismiss()
	}
}

// Dismiss ends the Channel. Its workers count as lost.
func (ch *Channel) Dismiss() { ch.Leave(delivery.ErrWorkerLost) }

// Leave is Dismiss for a peer that has said goodbye. Its requests end with the given cause.
func (ch *Channel) Leave(cause error) {
	if !ch.ended {
		ch.out.Dismiss()
		ch.end(cause)
		ch.core.Closed(ch.conn.peer)
	}
}

// end passes on the requests of the peer's workers, so that the oldest is first in its queue.
func (ch *Channel) end(cause error) {
	if ch.ended {
		return
	}
	c := ch.core
	ch.ended = true
	delete(c.channels, ch)
	if ch.dispatcher != nil {
		ch.dispatcher.remove()
	}
	for _, w := range ch.workers {
		c.retire(w)
	}
	var unanswered []*request
	for _, id := range slices.Sorted(maps.Keys(ch.given)) {
		unanswered = append(unanswered, ch.given[id])
	}
	ch.given = nil
	for _, r := range slices.Backward(unanswered) {
		ch.takeBack(r, cause)
	}
	for _, w := range ch.workers {
		c.dispatch(w.service)
		c.forgetIfUnused(w.service)
	}
}
