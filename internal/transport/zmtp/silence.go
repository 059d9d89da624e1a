//go:build unix

package zmtp

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/deadline"
)

// A link may be silent for ever, except in two cases. Time in which it is made to wait
// does not count.

// stallLimit is how long a sender may stop in the middle of a message, while others
// wait for the memory that it holds.
const stallLimit = 5 * time.Second

// stallEnd returns when a link is to be abandoned for that, or zero.
func (r *router) stallEnd(l *link) time.Time {
	if !l.share.isAwaited() || !l.mayRead() {
		return time.Time{}
	}
	return l.heard.Add(r.stallLimit)
}

// ttlEnd returns when a link is to be closed because its last PING asked for that, or zero.
func (l *link) ttlEnd() time.Time {
	if l.ttl == 0 || !l.mayRead() {
		return time.Time{}
	}
	return l.heard.Add(l.ttl)
}

// checkBy has endSilent called no later than at a time, unless that is zero.
func (r *router) checkBy(t time.Time) { r.nextCheck = deadline.Earliest(r.nextCheck, t) }

// endSilent ends the links that have been silent for too long.
func (r *router) endSilent() {
	r.nextCheck = time.Time{}
	var dead, stalled []*link
	for l := range r.timed {
		switch due := deadline.Earliest(l.ttlEnd(), r.stallEnd(l)); {
		case l.ttl == 0 && l.share.pool == nil:
			delete(r.timed, l)
		case due.IsZero() || r.now.Before(due) || l.hasInput(): // or it is this end that is slow
			r.checkBy(due)
		case due.Equal(l.ttlEnd()):
			dead = append(dead, l)
		default:
			stalled = append(stalled, l)
		}
	}
	for _, l := range dead {
		r.closeLink(l)
	}
	for _, l := range stalled {
		r.abandon(l)
	}
}

// hasInput reports whether there are bytes that the router has yet to look at.
func (l *link) hasInput() bool {
	n, _, _ := unix.Recvfrom(l.fd, make([]byte, 1), unix.MSG_PEEK)
	return n > 0 || l.inToRead
}
