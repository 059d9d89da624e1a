//go:build unix

package zmtp

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/transport"
)

// A link is one connection of a router, after its handshake.
type link struct {
	peer    *transport.Peer // nil once it has been abandoned or closed
	fd      int             // -1 once it has been closed
	watched readiness       // what the poller has been asked for

	knowsPings bool // it speaks ZMTP 3.1 or later, or has sent a PING
	isWorker   bool

	decoder decoder
	unread  []byte        // read from the socket, but not yet decoded
	heard   time.Time     // when it was last read, or last allowed to be
	ttl     time.Duration // that of its last PING, if nothing has followed that
	share   share
	paused  bool
	hungUp  bool // the peer has gone, though some of its messages may be left to read

	out          sendQueue
	extra        int       // messages that it has taken beyond maxUnsent
	progressed   time.Time // when it last took some bytes, or was first given any
	wantWritable bool
	broken       bool // a write has failed

	// Whether it is in each of the router's lists.
	inToRead, inToFlush bool
}

// mayRead is false while a link is made to wait. One that has hung up is read to its
// end in any case, which is no more than the kernel holds. One that has a pass finishes
// its message, since others may be waiting for that whose messages the owner needs.
func (l *link) mayRead() bool { return l.hungUp || l.share.hasPass || !l.paused && !l.share.waiting }

// addLink takes over a connection that has done its handshake.
func (r *router) addLink(a arrival) {
	if a.identity == "" {
		r.lastIdentity++
		a.identity = string(binary.BigEndian.AppendUint32([]byte{0}, r.lastIdentity)) // the first zero is reserved for this
	}
	l := &link{
		peer: &transport.Peer{Identity: a.identity, Address: a.address},
		fd:   a.fd, watched: readable, decoder: decoder{framing: a.framing}, knowsPings: a.knowsPings,
	}
	r.byFD[l.fd], r.byPeer[l.peer] = l, l
	if r.poller.add(l.fd, l.watched) != nil {
		r.closeLink(l)
	}
}

// watch tells the poller what a link is waiting for.
func (r *router) watch(l *link) {
	wanted := readable.when(l.mayRead()) | writable.when(l.out.size > 0)
	if l.fd >= 0 && wanted != l.watched {
		if l.watched = wanted; r.poller.change(l.fd, wanted) != nil {
			r.closeLink(l)
		}
	}
}

// abandon frees all that a link holds, and has it reported closed. Its connection stays
// open until the peer ends it, and whatever arrives on it is thrown away.
func (r *router) abandon(l *link) {
	l.out = sendQueue{}
	r.ignore(l)
}

// ignore is abandon, but lets what is queued go out.
func (r *router) ignore(l *link) {
	if l.peer == nil {
		return
	}
	r.releaseShare(l)
	delete(r.byPeer, l.peer)
	delete(r.timed, l)
	r.closed = append(r.closed, l.peer)
	l.peer, l.decoder, l.unread, l.paused = nil, decoder{}, nil, false
	r.scheduleFlush(l)
}

func (r *router) closeLink(l *link) {
	r.abandon(l)
	r.poller.remove(l.fd)
	delete(r.byFD, l.fd)
	_ = unix.Close(l.fd) // the descriptor is gone whatever the result
	l.fd = -1
	r.acceptor.release()
}
