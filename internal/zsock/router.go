package zsock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/frame"
)

// Errors of Router.Send. In both cases nothing was sent.
var (
	ErrGone    = errors.New("the peer has gone")
	ErrBlocked = errors.New("the peer is not reading")
)

const (
	// libzmq holds so many messages for one peer, and of them so many that are
	// large. Callers bound the rest in bytes.
	sendQueue  = 1024
	largeQueue = 32
	large      = 4 << 10

	listenBacklog = 4096

	// KeptFrames is where a Router may cut a message off. Its owner must refuse
	// a message that has anywhere near so many.
	KeptFrames = frame.MaxCount + 64
)

// A Peer is the routing identity of one connection to a Router.
type Peer string

// A Router is a listening ROUTER socket.
type Router struct {
	*socket
	sockets *Context
	waiter  *threadWaiter
	parcels parcels
	monitor *listener
	doorman *listener // nil without CURVE
	hungUp  atomic.Bool
	failed  atomic.Int64 // handshakes
}

// NewRouter returns a Router that is not yet bound. A Context can have one.
func (c *Context) NewRouter() (*Router, error) {
	const events = "inproc://hang-ups"
	s, err := c.open(zmq.ROUTER, manyFrames)
	if err != nil {
		return nil, err
	}
	fd, _ := s.zmq.GetFd() // fails only for a closed socket
	waiter, err := newThreadWaiter(fd)
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	monitor, err := c.openPolled(zmq.PAIR)
	if err != nil {
		waiter.close()
		s.close()
		return nil, err
	}
	s.keptFrames = KeptFrames
	r := &Router{socket: s, sockets: c, waiter: waiter}
	err = errors.Join(
		s.zmq.SetRouterMandatory(1),
		s.zmq.SetSndhwm(sendQueue),
		s.zmq.SetBacklog(listenBacklog),
		s.zmq.Monitor(events, zmq.EVENT_DISCONNECTED|zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL|zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL),
		monitor.zmq.SetRcvhwm(0), // a full monitor would block libzmq's I/O thread
		monitor.zmq.Connect(events),
	)
	r.monitor = listen(monitor, r.note)
	if err != nil {
		r.Close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	return r, nil
}

// note takes an event of the monitor's.
func (r *Router) note(event [][]byte) error {
	if zmq.Event(binary.NativeEndian.Uint16(event[0])) == zmq.EVENT_DISCONNECTED {
		r.hungUp.Store(true)
	} else {
		r.failed.Add(1)
	}
	r.Wake()
	return nil
}

// Bind listens on an endpoint, and returns it with any wildcard port filled in.
func (r *Router) Bind(on Endpoint) (Endpoint, error) { return r.bind(on) }

// HungUp reports whether any connection has ended since the last call. libzmq
// does not say which; Send finds that out a moment later.
func (r *Router) HungUp() bool { return r.hungUp.Swap(false) }

// FailedHandshakes returns how many connections since the last call ended before
// they had a key to judge: of plain peers, say, or of those with a wrong server key.
func (r *Router) FailedHandshakes() int { return int(r.failed.Swap(0)) }

// Wait returns when something happens on the socket (a message comes, or a
// blocked peer reads), the deadline passes or Wake is called.
func (r *Router) Wait(deadline time.Time) error {
	// libzmq signals only a change, and any call on the socket can swallow that.
	return r.waiter.wait(deadline, func() bool {
		state, err := r.zmq.GetEvents()
		return err != nil || readable(state)
	})
}

// Wake ends the Wait in progress, or else the next one. Any goroutine may call
// it, also after Close.
func (r *Router) Wake() { r.waiter.wake() }

// Unwake forgets earlier calls of Wake, for an owner who is about to look at their causes.
func (r *Router) Unwake() { r.waiter.state.Store(awake) }

// Receive hands the waiting messages to handle, up to a limit, and reports
// whether that was all of them. Without CURVE their keys are zero.
func (r *Router) Receive(limit int, handle func(from Peer, key Key, frames [][]byte)) (all bool, err error) {
	return r.receive(limit, func(key Key, frames [][]byte) { handle(Peer(frames[0]), key, frames[1:]) })
}

// Send queues one message for a peer without waiting.
func (r *Router) Send(to Peer, frames [][]byte) error {
	switch err := r.queue(to, frames); {
	case errors.Is(err, syscall.EHOSTUNREACH):
		return ErrGone
	case errors.Is(err, syscall.EAGAIN):
		return ErrBlocked
	default:
		return err
	}
}

// Unsent is the memory that libzmq holds in large messages for a peer.
func (r *Router) Unsent(to Peer) int { return r.parcels.unsentBytes(to) }

func (r *Router) queue(to Peer, frames [][]byte) error {
	if memory(frames) < large {
		return r.send(to, frames, false)
	}
	tally := r.parcels.of(to)
	if unsent(tally) >= largeQueue {
		return syscall.EAGAIN
	}
	return r.sendTallied(to, frames, tally)
}

// Close gives unsent messages a short time to leave, in the background.
func (r *Router) Close() {
	// Events stop before their reader does, or libzmq would block sending one.
	_ = r.zmq.Monitor("", 0)
	r.monitor.stop()
	r.close()
	r.doorman.stop()
	r.waiter.close()
	r.parcels.release()
}
