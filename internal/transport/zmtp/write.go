//go:build unix

package zmtp

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// Once a link has maxUnsent bytes to write, it takes only maxExtra more messages, and only
// small ones. Those are for the heartbeats that follow a very large request.
const (
	maxUnsent    = 32 << 20
	maxExtra     = 1024
	smallMessage = 256
)

func (r *router) Send(to *transport.Peer, frames [][]byte) error {
	l := r.byPeer[to]
	switch {
	case l == nil:
		return transport.ErrGone
	case l.broken: // its last messages are still to be read, and Closed must follow them
		return nil
	case l.out.size < maxUnsent:
		l.extra = 0
	case l.extra == maxExtra || frame.Size(frames)+len(frames) > smallMessage:
		return transport.ErrBlocked
	default:
		l.extra++
	}
	r.noteSending(l)
	l.out.addMessage(l.decoder.framing, frames)
	return nil
}

func (r *router) sendCommand(l *link, command []byte) {
	if !l.broken {
		r.noteSending(l)
		l.out.addBytes(command)
	}
}

// noteSending comes before bytes are queued. If there are some already, a write is on its way.
func (r *router) noteSending(l *link) {
	if l.out.size == 0 {
		l.progressed = r.now
		r.scheduleFlush(l)
	}
}

func (r *router) scheduleFlush(l *link) {
	if !l.inToFlush {
		l.inToFlush, r.toFlush = true, append(r.toFlush, l)
	}
}

func (r *router) Flush() {
	for i := 0; i < len(r.toFlush); i++ { // the list can grow
		l := r.toFlush[i]
		l.inToFlush, r.toFlush[i] = false, nil
		if r.write(l); r.closing && l.out.size == 0 && l.fd >= 0 {
			_ = unix.Shutdown(l.fd, unix.SHUT_WR) // the connection may have ended
		}
		r.watch(l)
	}
	r.toFlush = r.toFlush[:0]
}

// write gives a link's socket as much as it will take.
func (r *router) write(l *link) {
	before := l.out.size
	for l.out.size > 0 {
		next := l.out.next()
		n, err := unix.Write(l.fd, next)
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
			break
		}
		if err != nil {
			l.broken, l.out = true, sendQueue{}
			break
		}
		l.progressed = r.now
		if l.out.advance(n); n < len(next) {
			break
		}
	}
	if l.wantWritable && (l.out.size < before || before == 0) && l.peer != nil {
		l.wantWritable, r.writable = false, append(r.writable, l.peer)
	}
}

func (r *router) Unsent(to *transport.Peer) int {
	if l := r.byPeer[to]; l != nil {
		return l.out.size
	}
	return 0
}

func (r *router) NotifyWritable(peer *transport.Peer) {
	if l := r.byPeer[peer]; l != nil {
		if l.wantWritable = true; l.out.size == 0 {
			r.scheduleFlush(l)
		}
	}
}

func (r *router) TreatAsWorker(peer *transport.Peer) {
	if l := r.byPeer[peer]; l != nil {
		l.isWorker = true
		sockets.LimitUnacknowledged(uintptr(l.fd), sockets.UnacknowledgedLimit)
	}
}

func (r *router) AbandonIfStalled(peer *transport.Peer, limit time.Duration) {
	l := r.byPeer[peer]
	if l == nil {
		return
	}
	r.write(l) // the poller says nothing until much of the socket's buffer is free
	if r.scheduleFlush(l); l.out.size > 0 && time.Since(l.progressed) >= limit {
		r.abandon(l)
	}
}
