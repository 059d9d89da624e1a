//go:build unix

package zmtp

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/titanicmq/titanic/internal/deadline"
)

const (
	// stallLimit is how long a sender may stop in the middle of a message, while others
	// wait for its pool and that has no pass left.
	stallLimit = 10 * time.Second
	// While any link is made to wait, all that are timed are checked every checkInterval.
	// With very many, it grows by checkCost for each.
	checkInterval = 100 * time.Millisecond
	checkCost     = 100 * time.Microsecond
)

// signOfLife goes to a link that is made to wait, whose PINGs therefore lie unread. Hearing
// nothing, its peer would reconnect unawares, and take later replies for the lost ones.
var signOfLife = command("PONG", nil)

// checkBy has checkTimed called no later than at a time, unless that is zero.
func (r *router) checkBy(t time.Time) { r.nextCheck = deadline.Earliest(r.nextCheck, t) }

// checkSoon is for when a link is made to wait.
func (r *router) checkSoon() {
	r.checkBy(r.now.Add(max(checkInterval, time.Duration(len(r.timed))*checkCost)))
}

// checkTimed does what is due for the links that wait, hold a share, or have a TTL.
func (r *router) checkTimed() {
	r.nextCheck = time.Time{}
	var dead, stalled []*link
	for l := range r.timed {
		switch {
		case !l.mayRead():
			if r.checkSoon(); l.knowsPings && l.out.size == 0 {
				r.sendCommand(l, signOfLife)
			}
		case l.ttl > 0 && l.isSilentFor(l.ttl, r.now):
			dead = append(dead, l)
		case r.holdsOthersUp(l) && l.isSilentFor(r.stallLimit, r.now):
			stalled = append(stalled, l)
		case l.ttl > 0:
			r.checkBy(l.heard.Add(l.ttl))
		case l.share.pool == nil:
			delete(r.timed, l)
		}
	}
	for _, l := range dead {
		r.closeLink(l)
	}
	for _, l := range stalled {
		r.abandon(l)
	}
	r.offerPasses()
}

func (r *router) holdsOthersUp(l *link) bool {
	return l.share.memory > 0 && len(l.share.pool.waiting) > 0 && l.share.pool.passes >= r.mostPasses
}

// isSilentFor is false if it is this end that has been slow to read.
func (l *link) isSilentFor(d time.Duration, now time.Time) bool {
	if now.Sub(l.heard) < d || l.inToRead {
		return false
	}
	n, _, _ := unix.Recvfrom(l.fd, make([]byte, 1), unix.MSG_PEEK)
	return n <= 0
}
