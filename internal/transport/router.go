package transport

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
)

// Errors of Sender.Send. In both cases nothing was sent.
var (
	ErrGone    = errors.New("the peer has gone")
	ErrBlocked = errors.New("the peer is not reading")
)

// KeptFrames is how many frames of a message a Router is sure to deliver. It may
// drop the rest, so its owner must refuse a message that has nearly so many.
const KeptFrames = frame.MaxCount + 64

// A Peer names one connection to a Router. It is that connection's routing identity.
type Peer string

// A Router is the listening end of many connections: a ROUTER socket.
//
// One goroutine at a time owns it, and runs a loop of Poll, RunPosted and Wait.
// Other goroutines reach the owner through Post, and call nothing else.
type Router interface {
	Sender

	// Bind listens on an endpoint, and returns it with any wildcard port filled in.
	Bind(on Endpoint) (Endpoint, error)

	// Poll reports what has happened since the last call, without waiting. It
	// stops after limit messages, and then returns false if more may be waiting.
	Poll(limit int, to Events) (caughtUp bool, err error)
	// Wait returns when Poll or RunPosted has something to do, or when the deadline
	// passes. It may return early. A zero deadline never passes.
	Wait(deadline time.Time) error

	// Post queues a task for RunPosted. It returns false after StopPosts.
	Post(task func()) bool
	// RunPosted runs the queued tasks, oldest first.
	RunPosted()
	// StopPosts refuses further tasks. Those already queued can still be run.
	StopPosts()

	// Close gives unsent messages a short time to leave, and ends all connections.
	Close()
}

// A Sender is the part of a Router that deals with single peers.
type Sender interface {
	// Send queues one message for a peer. It never waits.
	Send(to Peer, frames [][]byte) error
	// Unsent is the memory, in bytes, of the messages that are queued for a peer.
	// Small messages may be left out, since their number is bounded.
	Unsent(to Peer) int
	// NotifyWritable asks for one Events.Writable, once the peer has read more or has gone.
	NotifyWritable(peer Peer)

	// Watch asks for Events.Closed when the peer's connection ends. A transport
	// that cannot see this finds it out by sending a message, which it gets from
	// probe. probe returns nil if the peer must not be sent anything just now.
	Watch(peer Peer, probe func() [][]byte)
	// Unwatch undoes Watch.
	Unwatch(peer Peer)
}

// Events receives what Poll reports. Its methods may use the Sender.
type Events interface {
	// Message delivers one whole message. Without CURVE the key is zero.
	Message(from Peer, key curve.Key, frames [][]byte)
	// Closed says that the connection of a watched peer has ended, and ends the watch.
	Closed(peer Peer)
	// Writable answers NotifyWritable. It may come although nothing has changed.
	Writable(peer Peer)
	// HandshakeFailed says that a connection ended before it had shown a key. With
	// CURVE, its peer speaks plain text or has the wrong server key.
	HandshakeFailed()
}
