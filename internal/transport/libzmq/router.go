package libzmq

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// libzmq holds up to sendQueue messages for one peer, and of those up to
	// largeQueue that are large. Callers bound the rest in bytes.
	sendQueue  = 1024
	largeQueue = 32
	large      = 4 << 10

	listenBacklog = 4096

	// partingTime separates a router's last messages from its hang-up. Linger alone
	// is not enough: a peer can miss a message that is directly followed by the close.
	partingTime = 200 * time.Millisecond
)

// A router is a ROUTER socket, in a context of its own.
type router struct {
	*socket
	context    *context
	waiter     *threadWaiter
	monitor    *receiver
	zapHandler *receiver // nil without CURVE
	posted     *mailbox.Mailbox[func()]

	unsent  unsentLarge
	sweeper sweeper
	slow    slowPeers
	hasSent bool

	// The monitor's goroutine sets these.
	hungUp           atomic.Bool
	failedHandshakes atomic.Int64
}

func (factory) NewRouter(keys *transport.ServerKeys) (transport.Router, error) {
	c, err := newContext()
	if err != nil {
		return nil, err
	}
	s, err := c.open(zmq.ROUTER, manyFrames)
	if err != nil {
		c.close()
		return nil, err
	}
	s.keptFrames, s.identify = transport.KeptFrames, keys != nil
	r := &router{socket: s, context: c, posted: mailbox.New[func()]()}
	r.sweeper.probes = map[transport.Peer]func() [][]byte{}
	r.slow = slowPeers{byPeer: map[transport.Peer]*slowPeer{}, unsent: r.Unsent}
	if err = r.setUp(); err == nil && keys != nil {
		r.zapHandler, err = c.secure(s, *keys)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *router) setUp() (err error) {
	const events = "inproc://hang-ups"
	fd, _ := r.zmq.GetFd() // fails only for a closed socket
	if r.waiter, err = newThreadWaiter(fd); err != nil {
		return fmt.Errorf("set up a socket: %w", err)
	}
	monitor, err := r.context.openPolled(zmq.PAIR)
	if err != nil {
		return err
	}
	err = errors.Join(
		r.zmq.SetRouterMandatory(1),
		r.zmq.SetSndhwm(sendQueue),
		r.zmq.SetBacklog(listenBacklog),
		r.zmq.Monitor(events, zmq.EVENT_DISCONNECTED|zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL|zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL),
		monitor.zmq.SetRcvhwm(0), // a full monitor would block libzmq's I/O thread
		monitor.zmq.Connect(events),
	)
	r.monitor = startReceiver(monitor, r.noteEvent)
	if err != nil {
		return fmt.Errorf("set up a socket: %w", err)
	}
	return nil
}

// noteEvent runs on the monitor's goroutine.
func (r *router) noteEvent(event [][]byte) error {
	if zmq.Event(binary.NativeEndian.Uint16(event[0])) == zmq.EVENT_DISCONNECTED {
		r.hungUp.Store(true)
	} else {
		r.failedHandshakes.Add(1)
	}
	r.waiter.wake()
	return nil
}

func (r *router) Bind(on transport.Endpoint) (transport.Endpoint, error) { return r.bind(on) }

func (r *router) Poll(limit int, to transport.Events) (caughtUp bool, err error) {
	caughtUp, err = r.receive(limit, func(key curve.Key, frames [][]byte) { to.Message(transport.Peer(frames[0]), key, frames[1:]) })
	for range r.failedHandshakes.Swap(0) {
		to.HandshakeFailed()
	}
	if r.hungUp.Swap(false) {
		r.sweeper.noteHangUp(time.Now())
	}
	if r.sweeper.remaining > 0 {
		r.sweeper.sweepIfDue(time.Now(), r.Send, to.Closed)
	}
	if len(r.slow.byPeer) > 0 {
		r.slow.report(time.Now(), to.Writable)
	}
	return caughtUp, err
}

func (r *router) Wait(until time.Time) error {
	return r.waiter.wait(deadline.Earliest(until, r.sweeper.deadline(), r.slow.deadline()), r.hasNews)
}

// hasNews reports whether Poll has something to do. The signals that would say so
// can be lost: RunPosted clears a wake, and any call on the socket can swallow libzmq's.
func (r *router) hasNews() bool {
	state, err := r.zmq.GetEvents()
	return err != nil || readable(state) || r.hungUp.Load() || r.failedHandshakes.Load() > 0
}

func (r *router) Post(task func()) bool {
	defer r.waiter.wake()
	return r.posted.Put(task)
}

func (r *router) RunPosted() {
	r.waiter.clearWake() // or each task would cost another round of the owner's loop
	r.posted.Drain(func(task func()) { task() })
}

func (r *router) StopPosts() { r.posted.Close() }

func (r *router) Send(to transport.Peer, frames [][]byte) error {
	switch err := r.queue(to, frames); {
	case errors.Is(err, syscall.EHOSTUNREACH):
		return transport.ErrGone
	case errors.Is(err, syscall.EAGAIN):
		return transport.ErrBlocked
	case err != nil:
		return err
	}
	r.hasSent = true
	r.slow.noteSent(to)
	return nil
}

func (r *router) queue(to transport.Peer, frames [][]byte) error {
	if memory(frames) < large {
		return r.send(to, frames, false)
	}
	tally := r.unsent.of(to)
	if count(tally) >= largeQueue {
		return syscall.EAGAIN
	}
	return r.sendTallied(to, frames, tally)
}

func (r *router) Unsent(to transport.Peer) int       { return r.unsent.bytes(to) }
func (r *router) NotifyWritable(peer transport.Peer) { r.slow.want(peer, time.Now()) }

func (r *router) Watch(peer transport.Peer, probe func() [][]byte) { r.sweeper.probes[peer] = probe }
func (r *router) Unwatch(peer transport.Peer)                      { delete(r.sweeper.probes, peer) }

func (r *router) Close() {
	if r.hasSent {
		time.Sleep(partingTime)
	}
	// Events stop before their reader does, or libzmq would block sending one.
	_ = r.zmq.Monitor("", 0)
	r.monitor.stop()
	r.close()
	r.zapHandler.stop()
	if r.waiter != nil {
		r.waiter.close()
	}
	r.unsent.release()
	r.context.close()
}
