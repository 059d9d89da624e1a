package routing

import (
	"container/list"
	"context"
	"log/slog"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
)

// A connection is what the Core knows about a peer, apart from its life as a worker.
// Requests keep it after the Core has forgotten it.
type connection struct {
	peer    *transport.Peer
	channel *Channel // nil unless it is multiplexed
	// open ends when the transport reports the peer closed.
	open  context.Context
	close context.CancelFunc

	ordered []*request // its ordered calls that have yet to be answered, oldest first
	poll    poll
	// cutOff means that a reply had to be dropped, and so no later one may be sent.
	cutOff bool
	// dismissed means that it is a former worker, which must be sent no further command.
	dismissed bool

	pausedFor  *service      // whose load it waits for, if any
	pauseEntry *list.Element // in that service's list
}

func (conn *connection) gone() bool { return conn.open.Err() != nil }

// connection is for a peer that has not been reported closed.
func (c *Core) connection(peer *transport.Peer) *connection {
	conn := c.connections[peer]
	if conn == nil {
		conn = &connection{peer: peer}
		conn.open, conn.close = context.WithCancel(context.Background())
		c.connections[peer] = conn
	}
	return conn
}

// cutOff stops answering a client, for as long as its connection lasts. outbox.go says why.
func (c *Core) cutOff(client *connection) {
	if client.channel != nil { // it can be told
		client.channel.Dismiss()
		return
	}
	if !client.cutOff && !client.gone() && !c.Draining() {
		c.warnOfPeer("a client has missed an answer, and gets no more until it opens a new socket", slog.String("address", client.peer.Address))
	}
	client.cutOff = true
}

// Closed takes the event of that name from the transport, and frees all that only the
// peer had a use for. Its calls are still served, except those that only read.
func (c *Core) Closed(peer *transport.Peer) {
	if w := c.workers[peer]; w != nil {
		c.lose(w)
	}
	conn := c.connections[peer]
	if conn == nil {
		return
	}
	delete(c.connections, peer)
	conn.close()
	if conn.channel != nil {
		conn.channel.end(delivery.ErrWorkerLost)
	}
	c.resumeReading(conn)
	c.outboxes.discard(conn, DropClientGone)
	c.reservations.cancel(conn)
	c.resume(conn)
}

// isForNobody reports whether a request only reads, for a client that has gone or given it up.
func (r *request) isForNobody() bool { return r.traits.OnlyReads && (r.released || r.client.gone()) }
