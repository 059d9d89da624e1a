//go:build cgo && !nolibzmq && unix

package libzmq

// #include "transfer.h"
import "C"

import (
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// unsentLarge counts, for each peer, the large messages that libzmq has not yet
// sent. libzmq's own limit counts messages of any size: one high enough for
// a client that pipelines would let one that never reads hold gigabytes.
type unsentLarge struct{ byPeer map[*transport.Peer]*unsentTo }

type unsentTo struct {
	tally *C.tally
	// When stalledFor first saw the tally's present number of messages that have left.
	left  int
	since time.Time
}

// of returns a peer's tally, which is valid until the peer is forgotten.
func (u *unsentLarge) of(peer *transport.Peer) *C.tally {
	if u.byPeer == nil {
		u.byPeer = map[*transport.Peer]*unsentTo{}
	}
	if u.byPeer[peer] == nil {
		u.byPeer[peer] = &unsentTo{tally: C.titanic_tally_new()}
	}
	return u.byPeer[peer].tally
}

// count is how many of the messages sent with a tally libzmq still holds.
func count(tally *C.tally) int { return int(C.titanic_tally_count(tally)) }

func (u *unsentLarge) bytes(peer *transport.Peer) int {
	if to := u.byPeer[peer]; to != nil {
		return int(C.titanic_tally_bytes(to.tally))
	}
	return 0
}

// stalledFor returns for how long its calls have found that none of a peer's messages
// leaves. It is negative if there are none.
func (u *unsentLarge) stalledFor(peer *transport.Peer, now time.Time) time.Duration {
	to := u.byPeer[peer]
	if to == nil || count(to.tally) == 0 {
		return -1
	}
	if left := int(C.titanic_tally_left(to.tally)); left != to.left || to.since.IsZero() {
		to.left, to.since = left, now
	}
	return now.Sub(to.since)
}

func (u *unsentLarge) forget(peer *transport.Peer) {
	if to := u.byPeer[peer]; to != nil {
		C.titanic_tally_drop(to.tally)
		delete(u.byPeer, peer)
	}
}

func (u *unsentLarge) release() {
	for peer := range u.byPeer {
		u.forget(peer)
	}
}
