package libzmq

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/transport"
)

// Pauses between tries to connect. libzmq doubles the pause and adds jitter.
const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = time.Second
)

type dialer struct {
	context *context
	keys    *transport.ClientKeys
}

func (factory) NewDialer(keys *transport.ClientKeys) (transport.Dialer, error) {
	c, err := newContext()
	if err != nil {
		return nil, err
	}
	return dialer{c, keys}, nil
}

func (d dialer) Dial(to transport.Endpoint) (transport.Conn, error) {
	s, err := d.context.openPolled(zmq.DEALER)
	if err != nil {
		return nil, err
	}
	if err = s.zmq.SetImmediate(true); err == nil {
		err = s.connect(to, d.keys, lastRedial)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("connect to %s: %w", to, err)
	}
	return &conn{polled: s}, nil
}

func (d dialer) Close() { d.context.close() }

// A conn is a DEALER socket with ZMQ_IMMEDIATE. That makes it writable only while
// it is connected, which is how it can tell that its peer has gone.
type conn struct {
	*polled
	unsent         unsentLarge
	notifyWritable bool
}

func (c *conn) AwaitConnection(until time.Time, giveUp func() error) error {
	for {
		if giveUp != nil {
			if err := giveUp(); err != nil {
				return err
			}
		}
		if state, err := c.zmq.GetEvents(); err == nil && writable(state) {
			return nil
		}
		if !time.Now().Before(until) {
			return transport.ErrNoAnswer
		}
		if err := c.wait(until, writable); err != nil {
			return err
		}
	}
}

func (c *conn) Quiet() bool {
	state, err := c.zmq.GetEvents()
	return err == nil && writable(state) && !readable(state)
}

func (c *conn) Send(frames [][]byte) error { return lostIfBlocked(c.send("", frames, false)) }

func (c *conn) SendCounted(frames [][]byte) error {
	return lostIfBlocked(c.sendTallied("", frames, c.unsent.of("")))
}

func lostIfBlocked(err error) error {
	if errors.Is(err, syscall.EAGAIN) {
		return transport.ErrLost
	}
	return err
}

func (c *conn) Backlog() int    { return count(c.unsent.of("")) }
func (c *conn) NotifyWritable() { c.notifyWritable = true }

func (c *conn) Receive(until time.Time) ([][]byte, error) {
	if c.notifyWritable {
		c.notifyWritable, until = false, deadline.Earliest(until, time.Now().Add(eagerRetry))
	}
	var state zmq.State
	known := false
	err := c.wait(until, func(s zmq.State) bool {
		state, known = s, true
		return readable(s) || !writable(s)
	})
	switch {
	case err != nil:
		return nil, err
	case !known || readable(state):
		return c.receiveOne()
	case !writable(state):
		return nil, transport.ErrLost
	}
	return nil, nil
}

func (c *conn) Interrupt() { c.wake() }

func (c *conn) Close() {
	c.close()
	c.unsent.release()
}

func (c *conn) Abort() {
	_ = c.zmq.SetLinger(0) // at worst the usual linger applies
	c.Close()
}
