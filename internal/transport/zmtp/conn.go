package zmtp

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// A connection is read in pieces of up to readSize. A Conn starts with a smaller buffer.
const readSize, firstReadSize = 64 << 10, 4 << 10

// A conn implements transport.Conn. Its goroutine connects, and then reads.
type conn struct {
	running *sync.WaitGroup
	limit   int
	open    context.Context // ends when the owner has closed the conn
	close   context.CancelFunc

	dialed  chan struct{} // closed once writer or dialErr is set
	writer  atomic.Pointer[writer]
	dialErr error

	incoming   chan received                         // closed after the last one
	deliverTo  atomic.Pointer[func([][]byte, error)] // if set, it takes the place of incoming
	lost       atomic.Bool
	lastPaused atomic.Pointer[time.Time]
	interrupts chan struct{}
	timer      *time.Timer
}

type received struct {
	frames [][]byte
	err    error
}

func newConn(running *sync.WaitGroup, limit int) *conn {
	c := &conn{
		running: running, limit: limit, dialed: make(chan struct{}),
		incoming: make(chan received, 1), interrupts: make(chan struct{}, 1), timer: time.NewTimer(time.Hour),
	}
	c.open, c.close = context.WithCancel(context.Background())
	return c
}

func (c *conn) run(to transport.Endpoint) {
	defer close(c.incoming)
	defer c.lost.Store(true)
	socket, agreed, err := connect(c.open, to)
	if err != nil {
		c.dialErr = fmt.Errorf("connect to %s: %w", to, err)
		close(c.dialed)
		return
	}
	defer func() { _ = socket.Close() }() // whatever is unsent can no longer be delivered
	w := newWriter(socket, agreed.framing, c.running, c.Interrupt)
	c.writer.Store(w)
	close(c.dialed)
	if c.open.Err() == nil { // or the owner may have missed the writer
		c.read(socket, w, decoder{framing: agreed.framing})
	}
}

// read returns when the connection ends, or the peer's TTL passes in silence.
func (c *conn) read(socket net.Conn, w *writer, d decoder) {
	buffer, kept := make([]byte, firstReadSize), 0
	for {
		n, err := socket.Read(buffer[kept:])
		if d.ping.ttl > 0 {
			d.ping.ttl = 0
			_ = socket.SetReadDeadline(time.Time{}) // fails only once closed
		}
		rest, readable := c.deliver(&d, buffer[:kept+n], w)
		if err != nil || !readable {
			return
		}
		if d.ping.ttl > 0 {
			_ = socket.SetReadDeadline(time.Now().Add(d.ping.ttl)) // likewise
		}
		if kept+n == len(buffer) && len(buffer) < readSize {
			buffer = make([]byte, readSize)
		}
		kept = copy(buffer, rest)
	}
}

// deliver passes on the messages in some bytes, and returns those that it could not use yet.
func (c *conn) deliver(d *decoder, in []byte, w *writer) (rest []byte, readable bool) {
	for {
		var stop step
		switch in, stop = d.decode(in); stop {
		case needLimit:
			d.setLimit(c.limit)
		case needMemory:
			d.allowed = d.wanted
		case gotMessage:
			c.offer(received{frames: d.takeMessage()})
		case gotTooLarge:
			c.offer(received{err: d.takeTooLarge()})
		case gotPing:
			if len(in) > 0 { // traffic has followed it already
				d.ping.ttl = 0
			}
			_, _ = w.send(d.ping.pong, false) // a peer that is behind hears other signs of life first
		case gotPong: // a conn sends no PING, so this is a signOfLife
			c.lastPaused.Store(new(time.Now()))
		default:
			return in, stop == needBytes
		}
	}
}

func (c *conn) offer(r received) {
	if to := c.deliverTo.Load(); to != nil {
		(*to)(r.frames, r.err)
		return
	}
	select {
	case c.incoming <- r:
	case <-c.open.Done():
	}
}

// at returns a channel that yields at a deadline, unless that is zero.
func (c *conn) at(deadline time.Time) <-chan time.Time {
	if deadline.IsZero() {
		return nil
	}
	c.timer.Reset(time.Until(deadline))
	return c.timer.C
}

func (c *conn) AwaitConnection(deadline time.Time, giveUp func() error) error {
	for {
		if giveUp != nil {
			if err := giveUp(); err != nil {
				return err
			}
		}
		if c.writer.Load() != nil {
			return nil
		}
		select {
		case <-c.dialed:
			return c.dialErr
		case <-c.interrupts:
		case <-c.at(deadline):
			return transport.ErrNoAnswer
		}
	}
}

func (c *conn) Quiet() bool { return c.writer.Load() != nil && !c.lost.Load() && len(c.incoming) == 0 }

func (c *conn) Send(frames [][]byte) error        { return c.send(frames, false) }
func (c *conn) SendCounted(frames [][]byte) error { return c.send(frames, true) }

func (c *conn) send(frames [][]byte, counted bool) error {
	w := c.writer.Load()
	if w == nil || c.lost.Load() {
		return transport.ErrLost
	}
	return w.sendMessage(frames, counted)
}

func (c *conn) Backlog() int {
	if w := c.writer.Load(); w != nil {
		return w.backlog()
	}
	return 0
}

// Deliver implements transport.Duplex.
func (c *conn) Deliver(to func([][]byte, error)) { c.deliverTo.Store(&to) }

// NotifyWritable has nothing to do, since each fall of Backlog is an Interrupt.
func (c *conn) NotifyWritable() {}

func (c *conn) LastPaused() time.Time {
	if t := c.lastPaused.Load(); t != nil {
		return *t
	}
	return time.Time{}
}

func (c *conn) Receive(deadline time.Time) ([][]byte, error) {
	select {
	case r, open := <-c.incoming:
		if !open {
			return nil, transport.ErrLost
		}
		return r.frames, r.err
	case <-c.interrupts:
	case <-c.at(deadline):
	}
	return nil, nil
}

func (c *conn) Interrupt() {
	select {
	case c.interrupts <- struct{}{}:
	default:
	}
}

func (c *conn) Close() {
	c.close()
	if w := c.writer.Load(); w != nil {
		w.finish()
	}
}

func (c *conn) Abort() {
	c.close()
	if w := c.writer.Load(); w != nil {
		_ = w.socket.Close() // the reader may have done so
	}
}
