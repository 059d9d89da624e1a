package zsock

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"
)

// ErrLost means that a Conn has no connection, or that it broke.
var ErrLost = errors.New("connection lost")

// Pauses between tries to connect. libzmq doubles the pause and adds jitter.
const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = time.Second
)

// A Conn is a DEALER socket with one peer. It queues nothing while it is not
// connected, which is how it can tell that the peer has gone. An owner who does
// not look before libzmq has reconnected misses that, and needs a timeout too.
type Conn struct {
	*polled
	parcels parcels
}

// Dial starts to connect, and keeps trying in the background.
func (c *Context) Dial(to Endpoint) (*Conn, error) {
	s, err := c.openPolled(zmq.DEALER)
	if err != nil {
		return nil, err
	}
	if err = s.zmq.SetImmediate(true); err == nil {
		err = s.connect(to, c.Keys, lastRedial)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("connect to %s: %w", to, err)
	}
	return &Conn{polled: s}, nil
}

func (s *socket) connect(to Endpoint, keys *ClientKeys, longestPause time.Duration) error {
	err := errors.Join(keys.apply(s.zmq), s.zmq.SetReconnectIvl(firstRedial), s.zmq.SetReconnectIvlMax(longestPause), s.zmq.SetIpv6(to.ipv6()))
	if err != nil { // or it might connect without CURVE
		return err
	}
	return s.zmq.Connect(string(to))
}

// Connected reports whether the handshake with the peer is complete.
func (c *Conn) Connected() bool {
	state, err := c.zmq.GetEvents()
	return err == nil && writable(state)
}

// Quiet reports whether the Conn is connected and has no message waiting.
func (c *Conn) Quiet() bool {
	state, err := c.zmq.GetEvents()
	return err == nil && writable(state) && !readable(state)
}

// AwaitConnection waits until Connected holds, the deadline passes or Wake is
// called. It may return early.
func (c *Conn) AwaitConnection(deadline time.Time) error {
	return c.wait(deadline, writable)
}

// Send queues one message.
func (c *Conn) Send(frames [][]byte) error { return lostIfBlocked(c.send("", frames, false)) }

// SendCounted is Send for a message that counts toward Backlog. A Conn with a
// thousand unsent messages looks lost, so a sender of many has to watch that.
func (c *Conn) SendCounted(frames [][]byte) error {
	return lostIfBlocked(c.sendTallied("", frames, c.parcels.of("")))
}

// Backlog is how many messages of SendCounted libzmq has yet to send.
func (c *Conn) Backlog() int { return unsent(c.parcels.of("")) }

func lostIfBlocked(err error) error {
	if errors.Is(err, syscall.EAGAIN) {
		return ErrLost
	}
	return err
}

// Receive waits for one message. It returns nil when the deadline passes or
// Wake is called, and may do so early. Messages that arrived before the
// connection broke come before ErrLost.
func (c *Conn) Receive(deadline time.Time) ([][]byte, error) {
	var state zmq.State
	known := false
	err := c.wait(deadline, func(s zmq.State) bool {
		state, known = s, true
		return readable(s) || !writable(s)
	})
	switch {
	case err != nil:
		return nil, err
	case known && !readable(state) && !writable(state):
		return nil, ErrLost
	}
	if known && !readable(state) {
		return nil, nil
	}
	return c.receiveOne()
}

// Close gives unsent messages a short time to leave, in the background.
func (c *Conn) Close() {
	c.close()
	c.parcels.release()
}

// Abort closes the socket and discards unsent messages.
func (c *Conn) Abort() {
	_ = c.zmq.SetLinger(0) // at worst the usual linger applies
	c.Close()
}
