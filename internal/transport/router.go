package transport

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/curve"
)

// Errors of Sender.Send. In both cases nothing was sent.
var (
	ErrGone    = errors.New("the peer has gone")
	ErrBlocked = errors.New("the peer is not reading")
)

// ErrNoDescriptors is a cause for Events.NotServed.
var ErrNoDescriptors = errors.New("the process is near its limit on file descriptors")

// A Peer is one connection to a Router. Peers are compared as pointers, so two
// connections are two Peers even if they have the same Identity.
type Peer struct {
	// Identity is the routing identity that the peer chose, or else was given.
	Identity string
	// Address says where the peer is, for people to read.
	Address string
	// Key is zero without CURVE.
	Key curve.Key
}

// A Router is the listening end of many connections: a ROUTER socket.
//
// One goroutine at a time owns it, and runs a loop of Poll, RunPosted, Flush and
// Wait. Other goroutines reach the owner through Post, and call nothing else.
type Router interface {
	Sender

	// Bind listens on an endpoint, as Listen does, and returns where it listens.
	Bind(on Endpoint) (Endpoint, error)

	// Poll reports what has happened since the last call, without waiting. It
	// stops after limit messages, and then returns false if more may be waiting.
	Poll(limit int, to Events) (caughtUp bool, err error)
	// Flush puts what has been sent on its way.
	Flush()
	// Wait flushes, and returns when Poll or RunPosted has something to do, or when
	// the deadline passes. It may return early. A zero deadline never passes.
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

// A Sender is the part of a Router that deals with single peers. Its methods never
// wait, and may be called for a peer that has gone.
type Sender interface {
	// Send queues one message for a peer. It copies the frames that have fewer than Large
	// bytes. The others must not change afterwards.
	Send(to *Peer, frames [][]byte) error
	// Unsent is the memory, in bytes, of the messages that are queued for a peer.
	// Small messages may be left out, if their number is bounded.
	Unsent(to *Peer) int
	// NotifyWritable asks for one Events.Writable, once the peer has read more.
	NotifyWritable(peer *Peer)

	// Pause stops reading from a peer until Resume, which makes it wait to send.
	// It returns false if that is not possible.
	Pause(peer *Peer) bool
	// Resume undoes Pause.
	Resume(peer *Peer)

	// TreatAsWorker keeps a peer's Large messages from waiting behind those of clients. It
	// also ends the connection if what the peer is sent stays unacknowledged for long. That
	// finds a vanished host, which TCP's keepalive does not while heartbeats are sent to it.
	TreatAsWorker(peer *Peer)
	// AbandonIfStalled gives up a peer that has Unsent messages and has read nothing
	// for so long. It is reported Closed, but its connection stays open and is ignored.
	// After a hang-up it would reconnect unawares, and take later replies for the lost ones.
	AbandonIfStalled(peer *Peer, limit time.Duration)
}

// Events receives what Poll reports. Its methods may use the Sender.
type Events interface {
	// Message delivers one whole message.
	Message(from *Peer, frames [][]byte)
	// Limit returns the most bytes that a Large message may have, given its Head. It
	// may be called several times as the message arrives, and may Pause its sender.
	Limit(from *Peer, head [][]byte) int
	// TooLarge takes the place of Message for one that was discarded.
	TooLarge(from *Peer, discarded *TooLargeError)
	// Closed is the last event of a peer. It follows all of the peer's messages.
	Closed(peer *Peer)
	// Writable answers NotifyWritable. It may come although nothing has changed.
	Writable(peer *Peer)
	// NotServed says why a new connection was refused, or has to wait. The address may be empty.
	NotServed(address string, cause error)
}
