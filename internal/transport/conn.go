package transport

import (
	"errors"
	"time"
)

// Errors of a Conn.
var (
	ErrLost     = errors.New("connection lost")
	ErrNoAnswer = errors.New("no connection was made in time")
)

// A Dialer makes connections. It is safe for concurrent use.
type Dialer interface {
	// Dial starts to connect, and the Conn keeps trying while it is awaited. It discards
	// Large messages of more than limit bytes, which is at most MaxMessage.
	Dial(to Endpoint, limit int) (Conn, error)
	// Close waits until every Conn is closed, and has sent or given up its messages.
	Close()
}

// A Conn is a connection to a Router: a DEALER socket with one peer. It queues
// nothing before it is connected, and is of no more use once its connection has broken.
//
// One goroutine at a time owns it. Others call only Interrupt and LastPaused.
type Conn interface {
	// AwaitConnection waits for the handshake, and returns ErrNoAnswer at the
	// deadline. It calls giveUp first and after each Interrupt, and stops with any
	// error that this returns. giveUp may be nil.
	AwaitConnection(deadline time.Time, giveUp func() error) error
	// Quiet reports whether the Conn is connected and has no message waiting.
	Quiet() bool

	// Send queues a copy of a message, or returns ErrLost. It also does so when a
	// thousand messages are unsent, so a sender of many uses SendCounted.
	Send(frames [][]byte) error
	// SendCounted is Send for a message that counts toward Backlog until it has left.
	SendCounted(frames [][]byte) error
	// Backlog is how many messages of SendCounted have not left yet.
	Backlog() int
	// NotifyWritable makes the next Receive return also when Backlog has fallen.
	NotifyWritable()

	// LastPaused returns when the Router last said that it is making this Conn wait to
	// send, or zero. It says so several times a second, if both ends use package zmtp.
	LastPaused() time.Time

	// Receive waits for one message. It returns nil at the deadline or after an
	// Interrupt, and may do so early. Messages that arrived before the connection
	// broke come before ErrLost. A *TooLargeError stands for one message.
	Receive(deadline time.Time) ([][]byte, error)
	// Interrupt ends the wait in progress, or else the next one. It may be called after Close.
	Interrupt()

	// Close gives unsent messages a short time to leave, in the background.
	Close()
	// Abort is Close, but discards unsent messages.
	Abort()
}

// A Duplex is a Conn on which, once it is connected, one further goroutine at a time may call
// Send, SendCounted and Backlog. Each fall of its Backlog is an Interrupt.
type Duplex interface {
	Conn
	// Deliver has all later messages passed to a function, and not to Receive. That runs on the
	// goroutine which reads the connection, and so saves waking another.
	Deliver(to func(frames [][]byte, err error))
}
