//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"
	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/inbox"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

const (
	// libzmq holds up to sendQueue messages for one peer, and of those up to
	// largeQueue that are large. Callers bound the rest in bytes.
	sendQueue  = 1024
	largeQueue = 32
	large      = 4 << 10
)

var errHandshake = errors.New("it does not speak CURVE, or has the wrong server key")

// A router is a ROUTER socket, in a context of its own.
type router struct {
	*socket
	*inbox.Inbox
	context    *context
	monitor    *polled
	zapHandler *receiver // nil without CURVE
	signals    []unix.PollFd

	peers          peerTable
	unsent         unsentLarge
	slow           slowPeers
	refusals       []error
	firstRefusedFD int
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
	s.identify = true
	r := &router{socket: s, context: c, peers: newPeerTable(), firstRefusedFD: sockets.DescriptorBudget()}
	r.slow = slowPeers{byPeer: map[*transport.Peer]*slowPeer{}, unsent: r.Unsent}
	if err = r.setUp(keys != nil); err == nil && keys != nil {
		r.zapHandler, err = c.secure(s, *keys)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *router) setUp(withCurve bool) (err error) {
	events := zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
	if withCurve {
		events |= zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
	}
	if r.monitor, err = r.context.monitor(r.socket, events); err != nil {
		return err
	}
	var wakeFD int
	r.Inbox, wakeFD, err = inbox.New()
	socketFD, _ := r.zmq.GetFd() // these fail only for a closed socket
	monitorFD, _ := r.monitor.zmq.GetFd()
	for _, fd := range []int{wakeFD, socketFD, monitorFD} {
		r.signals = append(r.signals, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	// With handover, a new connection takes its identity from an old one, and libzmq
	// does not say so. Until its first message, it gets the old one's replies. That must
	// not happen between keys, so with CURVE it is the new connection that is ignored.
	if err = errors.Join(err, r.zmq.SetRouterMandatory(1), r.zmq.SetSndhwm(sendQueue), r.zmq.SetRouterHandover(!withCurve)); err != nil {
		return fmt.Errorf("set up a socket: %w", err)
	}
	return nil
}

func (r *router) Bind(on transport.Endpoint) (transport.Endpoint, error) { return r.bind(on) }

// readEvents notes all that the monitor has reported.
func (r *router) readEvents() {
	for {
		message, _ := r.monitor.receiveOne() // it fails only once closed
		if message == nil {
			return
		}
		switch event, fd := parseEvent(message); {
		case event == zmq.EVENT_ACCEPTED && fd >= r.firstRefusedFD:
			// If libzmq ran out of descriptors, it would spin on TCP and abort on ipc.
			_ = unix.Shutdown(fd, unix.SHUT_RDWR) // it may have closed already
			r.refusals = append(r.refusals, transport.ErrNoDescriptors)
		case event == zmq.EVENT_ACCEPTED:
			r.peers.noteAccepted(fd)
		case event == zmq.EVENT_DISCONNECTED:
			r.peers.noteDisconnected(fd)
		default:
			r.refusals = append(r.refusals, errHandshake)
		}
	}
}

func (r *router) Poll(limit int, to transport.Events) (caughtUp bool, err error) {
	r.readEvents()
	gone := len(r.peers.gone)
	caughtUp, err = r.receive(limit, func(m message) { r.deliver(m, to) })
	if caughtUp {
		r.peers.endFirstGone(gone)
	}
	for _, cause := range r.refusals {
		to.NotServed("", cause)
	}
	r.refusals = nil
	if len(r.slow.byPeer) > 0 {
		r.slow.report(time.Now(), to.Writable)
	}
	r.reportEnded(to)
	return caughtUp, err
}

func (r *router) deliver(m message, to transport.Events) {
	from := origin{identity: m.frames[0], fd: m.fd(), key: m.key()}
	if !isGenerated(from.identity) {
		r.readEvents()
	}
	c := r.peers.find(from)
	if c == nil {
		r.readEvents()
		c = r.peers.add(from, m.address())
		r.reportEnded(to)
	}
	if c.abandoned {
		return
	}
	m.frames, m.bytes, m.count = m.frames[1:], m.bytes-int64(len(from.identity)), m.count-1
	if discarded := m.check(func(head [][]byte) int { return to.Limit(c.peer, head) }); discarded != nil {
		to.TooLarge(c.peer, discarded)
	} else {
		to.Message(c.peer, m.frames)
	}
}

func (r *router) reportEnded(to transport.Events) {
	for len(r.peers.ended) > 0 {
		peer := r.peers.ended[0]
		r.peers.ended[0], r.peers.ended = nil, r.peers.ended[1:]
		delete(r.slow.byPeer, peer)
		r.unsent.forget(peer)
		to.Closed(peer)
	}
}

// Flush has nothing to do, since libzmq's own thread sends each message at once.
func (r *router) Flush() {}

func (r *router) Wait(until time.Time) error {
	return r.Sleep(deadline.Earliest(until, r.slow.deadline()), r.hasNews, r.block)
}

// hasNews reports whether Poll has something to do. The signals that would say so can
// be lost, since any call on a socket can swallow libzmq's.
func (r *router) hasNews() bool {
	r.readEvents()
	state, err := r.zmq.GetEvents()
	return err != nil || readable(state) || len(r.peers.gone)+len(r.peers.ended)+len(r.refusals) > 0
}

func (r *router) block(milliseconds int) error {
	_, err := unix.Poll(r.signals, milliseconds)
	if err == nil && r.signals[0].Revents != 0 {
		r.ClearWake()
	}
	return err
}

func (r *router) Send(to *transport.Peer, frames [][]byte) error {
	if !isGenerated(to.Identity) { // it may have passed to a new connection
		r.readEvents()
	}
	c := r.peers.live(to)
	if c == nil {
		return transport.ErrGone
	}
	switch err := r.queue(to, frames); {
	case errors.Is(err, syscall.EHOSTUNREACH):
		r.peers.gone = append(r.peers.gone, c)
		return transport.ErrGone
	case errors.Is(err, syscall.EAGAIN):
		return transport.ErrBlocked
	case err != nil:
		return err
	}
	r.slow.noteSent(to)
	return nil
}

func (r *router) queue(to *transport.Peer, frames [][]byte) error {
	if memory(frames) < large {
		return r.send(to.Identity, frames, false)
	}
	tally := r.unsent.of(to)
	if count(tally) >= largeQueue {
		return syscall.EAGAIN
	}
	return r.sendTallied(to.Identity, frames, tally)
}

func (r *router) Unsent(to *transport.Peer) int { return r.unsent.bytes(to) }

func (r *router) NotifyWritable(peer *transport.Peer) {
	if r.peers.live(peer) != nil {
		r.slow.want(peer, time.Now())
	}
}

func (r *router) Pause(*transport.Peer) bool { return false }
func (r *router) Resume(*transport.Peer)     {}

func (r *router) TreatAsWorker(peer *transport.Peer) {
	if c := r.peers.live(peer); c != nil && c.fd != unknownFD {
		sockets.LimitUnacknowledged(uintptr(c.fd), sockets.UnacknowledgedLimit)
	}
}

// AbandonIfStalled sees only whole messages leave, and cannot free those that are left.
func (r *router) AbandonIfStalled(peer *transport.Peer, limit time.Duration) {
	if c := r.peers.live(peer); c != nil && r.unsent.stalledFor(peer, time.Now()) >= limit {
		r.peers.abandon(c)
	}
}

func (r *router) Close() {
	if r.monitor != nil {
		ignoring := startReceiver(r.monitor, func([][]byte) error { return nil })
		r.stopEvents()
		ignoring.stop()
	}
	r.close()
	r.zapHandler.stop()
	if r.Inbox != nil {
		r.ClosePipe()
	}
	r.unsent.release()
	r.context.close()
}
