// Package multiplexed connects the routing core to peers that speak the protocol of package
// multiplex.
//
// Each such connection is a link. Its commands become calls of a routing.Channel (commands.go),
// and what the core writes is gathered into packets until Flush (write.go). intake.go decides
// when a link gets credit for large commands, and relay.go serves those that are dispatchers.
package multiplexed

import (
	"errors"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// Config configures an Adapter. Every field is required.
type Config struct {
	Core   *routing.Core
	Socket transport.Sender
	Logger *slog.Logger
	// QueueSize is that of the Core.
	QueueSize int
	// Admit is asked before each call of a client is served, as in package majordomo.
	Admit func(isPing bool) bool
}

// An Adapter turns the commands of multiplexed peers into calls of a Core.
type Adapter struct {
	Config
	links   map[*transport.Peer]*link
	toFlush []*link
	unsent  int // bytes in all links' outboxes, when each was last counted
	intake  intake

	holding   map[*link]struct{} // these may have a command of sendLater that no other has taken along
	heldUntil time.Time
}

// A link is one multiplexed connection. Once it has ended, all that it sends is ignored.
type link struct {
	*Adapter
	peer    *transport.Peer
	channel *routing.Channel
	ended   bool
	in      multiplex.Inbox
	sending
	receiving
	relays *relays // nil unless it is a dispatcher
}

// New returns an Adapter.
func New(cfg Config) *Adapter {
	return &Adapter{Config: cfg, links: map[*transport.Peer]*link{}, holding: map[*link]struct{}{}}
}

var errPlainMessage = errors.New("it is not a packet, and its connection is multiplexed")

// Take handles a message and returns true, unless that is for another adapter.
func (a *Adapter) Take(from *transport.Peer, message [][]byte) bool {
	switch l := a.links[from]; {
	case (l == nil || l.ended) && multiplex.IsOffer(message):
		return a.accept(from)
	case l == nil && multiplex.IsPacket(message): // its socket has connected again by itself
		l = &link{Adapter: a, peer: from}
		a.links[from] = l
		a.Core.Drop(routing.DropUnexpected, from, message)
		l.Dismiss()
	case l == nil:
		return false
	case l.ended:
	case multiplex.IsPacket(message):
		l.read(message[1])
	default:
		l.channel.DismissFor(routing.DropMalformed, errPlainMessage.Error())
	}
	return true
}

// Has reports whether a connection is multiplexed, or has been.
func (a *Adapter) Has(peer *transport.Peer) bool { return a.links[peer] != nil }

func (a *Adapter) accept(peer *transport.Peer) bool {
	l := &link{Adapter: a, peer: peer}
	if l.channel = a.Core.OpenChannel(peer, l); l.channel == nil {
		return false
	}
	a.links[peer] = l
	// WELCOME has a packet to itself, since nothing else is sent before the peer has it.
	l.send(&multiplex.Command{Kind: multiplex.Welcome})
	return true
}

func (l *link) read(packet []byte) {
	l.channel.Heard()
	if _, err := l.in.Read(packet, l); err != nil {
		l.channel.DismissFor(routing.DropMalformed, err.Error())
	}
	l.considerCredit()
}

// Closed takes the event of that name from the transport, after the Core has.
func (a *Adapter) Closed(peer *transport.Peer) {
	if l := a.links[peer]; l != nil {
		l.end()
		delete(a.links, peer)
	}
}

// end frees all that a link holds.
func (l *link) end() {
	l.ended, l.out, l.relays = true, multiplex.Outbox{}, nil
	l.in.Abandon()
	l.recount()
	l.leavePool()
}

// Writable takes the event of that name from the transport.
func (a *Adapter) Writable(peer *transport.Peer) {
	if l := a.links[peer]; l != nil {
		l.scheduleFlush()
	}
}

// Advance does what is due, and returns when it should next be called, or zero.
func (a *Adapter) Advance() time.Time {
	return deadline.Earliest(a.advanceIntake(), a.advanceHeld())
}
