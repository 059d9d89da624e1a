//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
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

func (d dialer) Dial(to transport.Endpoint, limit int) (transport.Conn, error) {
	c, err := d.dial(zmq.DEALER, to, func(z *zmq.Socket) error { return z.SetTcpMaxrt(sockets.UnacknowledgedLimit) })
	if err != nil {
		return nil, err
	}
	c.limit = limit
	return c, nil
}

func (d dialer) dial(kind zmq.Type, to transport.Endpoint, setUp func(*zmq.Socket) error) (*conn, error) {
	s, err := d.context.openPolled(kind)
	if err != nil {
		return nil, err
	}
	monitor, err := d.context.monitor(s.socket, zmq.EVENT_HANDSHAKE_SUCCEEDED|zmq.EVENT_DISCONNECTED|zmq.EVENT_CONNECT_RETRIED)
	if err != nil {
		s.close()
		return nil, err
	}
	c := &conn{polled: s, to: to}
	c.monitor = startReceiver(monitor, c.noteEvent)
	if err = setUp(s.zmq); err == nil {
		err = s.connect(to, d.keys)
	}
	if err != nil {
		c.Abort()
		return nil, fmt.Errorf("connect to %s: %w", to, err)
	}
	return c, nil
}

func (d dialer) Close() { d.context.close() }

// A conn is a socket with one peer, and a monitor that tells when that has come and gone.
// ZMQ_IMMEDIATE would tell it too, but drops the unread messages when a connection ends.
type conn struct {
	*polled
	monitor        *receiver
	to             transport.Endpoint
	failures       int       // to connect
	redialAt       time.Time // zero unless a try has failed
	limit          int
	unsent         unsentLarge
	notifyWritable bool

	// The monitor's goroutine sets these.
	failed, connected, lost atomic.Bool
}

// noteEvent runs on the monitor's goroutine.
func (c *conn) noteEvent(message [][]byte) error {
	switch event, _ := parseEvent(message); {
	case event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
		c.connected.Store(true)
	case c.connected.Load():
		c.lost.Store(true)
	case event == zmq.EVENT_CONNECT_RETRIED:
		c.failed.Store(true)
	}
	c.wake()
	return nil
}

func (c *conn) AwaitConnection(until time.Time, giveUp func() error) error {
	for {
		if giveUp != nil {
			if err := giveUp(); err != nil {
				return err
			}
		}
		if c.connected.Load() {
			return nil
		}
		if !time.Now().Before(until) {
			return transport.ErrNoAnswer
		}
		err := c.redialIfDue()
		if err == nil {
			err = c.wait(deadline.Earliest(until, c.redialAt), func(zmq.State) bool { return c.connected.Load() || c.failed.Load() })
		}
		if err != nil {
			return err
		}
	}
}

func (c *conn) redialIfDue() error {
	if c.failed.Swap(false) {
		c.failures++
		c.redialAt = time.Now().Add(sockets.Redial.Delay(c.failures))
	}
	if c.redialAt.IsZero() || time.Now().Before(c.redialAt) {
		return nil
	}
	c.redialAt = time.Time{}
	return errors.Join(c.zmq.Disconnect(string(c.to)), c.zmq.Connect(string(c.to)))
}

func (c *conn) isUp() bool { return c.connected.Load() && !c.lost.Load() }

func (c *conn) Quiet() bool {
	state, err := c.zmq.GetEvents()
	return err == nil && c.isUp() && !readable(state)
}

func (c *conn) Send(frames [][]byte) error {
	if !c.isUp() {
		return transport.ErrLost
	}
	return lostIfBlocked(c.send("", frames, false))
}

func (c *conn) SendCounted(frames [][]byte) error {
	if !c.isUp() {
		return transport.ErrLost
	}
	return lostIfBlocked(c.sendTallied("", frames, c.unsent.of(nil)))
}

func lostIfBlocked(err error) error {
	if errors.Is(err, syscall.EAGAIN) {
		return transport.ErrLost
	}
	return err
}

func (c *conn) Backlog() int    { return count(c.unsent.of(nil)) }
func (c *conn) NotifyWritable() { c.notifyWritable = true }

func (c *conn) Receive(until time.Time) (frames [][]byte, err error) {
	if c.notifyWritable {
		c.notifyWritable, until = false, deadline.Earliest(until, time.Now().Add(eagerRetry))
	}
	if err := c.wait(until, func(s zmq.State) bool { return readable(s) || c.lost.Load() }); err != nil {
		return nil, err
	}
	lost := c.lost.Load() // if so, all of the connection's messages are in the socket by now
	var discarded *transport.TooLargeError
	_, err = c.receive(1, func(m message) { frames, discarded = m.frames, m.check(func([][]byte) int { return c.limit }) })
	switch {
	case discarded != nil:
		return nil, discarded
	case err == nil && frames == nil && lost:
		return nil, transport.ErrLost
	}
	return frames, err
}

func (c *conn) LastPaused() time.Time { return time.Time{} }

func (c *conn) Interrupt() { c.wake() }

func (c *conn) Close() {
	if !c.isUp() { // what is left cannot be sent
		_ = c.zmq.SetLinger(0) // at worst the usual linger applies
	}
	c.stopEvents()
	c.monitor.stop()
	c.close()
	c.unsent.release()
}

func (c *conn) Abort() {
	c.lost.Store(true)
	c.Close()
}
