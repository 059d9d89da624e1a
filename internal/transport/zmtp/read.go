//go:build unix

package zmtp

import (
	"bytes"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/transport"
)

// readsPerTurn is how often one link is read before the others have their turn.
const readsPerTurn = 16

// A turn is one call of Poll.
type turn struct {
	events transport.Events
	left   int // messages
}

func (r *router) scheduleRead(l *link) {
	if !l.inToRead {
		l.inToRead, r.toRead = true, append(r.toRead, l)
	}
}

// resumeReading is for a link that no longer has one reason to wait.
func (r *router) resumeReading(l *link) {
	l.heard = r.now
	r.scheduleRead(l)
	r.scheduleFlush(l)
}

// readAll gives each link that has input a turn, until enough messages have been delivered.
func (r *router) readAll(t *turn) {
	done := 0
	for due := len(r.toRead); done < due && t.left > 0; done++ {
		l := r.toRead[done]
		l.inToRead = false
		r.read(l, t)
	}
	// A link that got only what others left over keeps its place, or it might never get more.
	if last := len(r.toRead) - 1; t.left <= 0 && done > 1 && last >= done && r.toRead[last] == r.toRead[done-1] {
		done, r.toRead[last], r.toRead = done-1, nil, r.toRead[:last]
	}
	kept := copy(r.toRead, r.toRead[done:])
	clear(r.toRead[kept:])
	r.toRead = r.toRead[:kept]
}

// read delivers what a link has left over, and then what its socket has.
func (r *router) read(l *link, t *turn) {
	if l.fd < 0 {
		return
	}
	in, hungry := r.deliver(l, l.unread, t)
	inBuffer := hungry // rather than in memory of the link's own
	for reads := 0; hungry && reads < readsPerTurn; reads++ {
		kept := copy(r.buffer, in)
		n, err := unix.Read(l.fd, r.buffer[kept:])
		if in = r.buffer[:kept]; errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
			break
		}
		if n <= 0 {
			r.closeLink(l)
			return
		}
		l.heard, l.ttl = r.now, 0
		in, hungry = r.deliver(l, r.buffer[:kept+n], t)
		if kept+n < len(r.buffer) { // so the socket is empty, and asking again would be a wasted call
			break
		}
	}
	if l.unread = in; len(in) == 0 || l.peer == nil {
		l.unread = nil
	} else if inBuffer {
		l.unread = bytes.Clone(in)
	}
	switch {
	case !l.mayRead():
		r.scheduleFlush(l)
	case !hungry && l.fd >= 0:
		r.scheduleRead(l)
	}
}

// deliver decodes bytes for as long as it may. It returns those that are left, and
// whether it has stopped only for lack of more.
func (r *router) deliver(l *link, in []byte, t *turn) (rest []byte, hungry bool) {
	for d := &l.decoder; l.peer != nil; {
		if !l.mayRead() || t.left <= 0 {
			return in, false
		}
		var stop step
		switch in, stop = d.decode(in); stop {
		case needBytes:
			if d.discarded {
				r.releaseShare(l)
			}
			return in, true
		case needLimit:
			d.setLimit(t.events.Limit(l.peer, d.head()))
		case needMemory:
			r.askForMemory(l, t)
		case gotMessage:
			t.left--
			t.events.Message(l.peer, d.takeMessage())
		case gotTooLarge:
			t.left--
			t.events.TooLarge(l.peer, d.takeTooLarge())
		case gotPing:
			r.answerPing(l, d.ping, len(in) > 0)
		case gotPong:
		default:
			r.closeLink(l)
		}
		if (stop == gotMessage || stop == gotTooLarge) && l.share.pool != nil {
			r.releaseShare(l)
			return in, false // those that were waiting for the memory go first
		}
	}
	return nil, l.fd >= 0
}

// askForMemory lets the owner pause a link before its message grows.
func (r *router) askForMemory(l *link, t *turn) {
	if l.decoder.setLimit(t.events.Limit(l.peer, l.decoder.head())); l.peer != nil && l.mayRead() {
		r.takeMemory(l)
	}
}

func (r *router) answerPing(l *link, p ping, followed bool) {
	if l.knowsPings = true; l.out.size < maxUnsent { // a peer that is behind has other signs of life to read
		r.sendCommand(l, p.pong)
	}
	if p.ttl > 0 && !followed {
		l.ttl, r.timed[l] = p.ttl, struct{}{}
		r.checkBy(l.heard.Add(l.ttl))
	}
}

func (r *router) Pause(peer *transport.Peer) bool {
	l := r.byPeer[peer]
	if l == nil || l.hungUp {
		return false
	}
	l.paused, r.timed[l] = true, struct{}{}
	r.checkSoon()
	r.scheduleFlush(l)
	return true
}

func (r *router) Resume(peer *transport.Peer) {
	if l := r.byPeer[peer]; l != nil && l.paused {
		l.paused = false
		r.resumeReading(l)
	}
}
