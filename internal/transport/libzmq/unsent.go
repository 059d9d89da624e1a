package libzmq

// #include "transfer.h"
import "C"

import "github.com/titanicmq/titanic/internal/transport"

// unsentLarge counts, for each peer, the large messages that libzmq has not yet
// sent. libzmq's own limit counts messages of any size: one high enough for
// a client that pipelines would let one that never reads hold gigabytes.
type unsentLarge struct {
	byPeer  map[transport.Peer]*C.tally
	pruneAt int
}

// of returns a peer's tally, which is valid until the next call.
func (u *unsentLarge) of(peer transport.Peer) *C.tally {
	tally := u.byPeer[peer]
	if tally != nil {
		return tally
	}
	if len(u.byPeer) >= u.pruneAt {
		u.forget(func(unsent int) bool { return unsent == 0 })
		u.pruneAt = 2*len(u.byPeer) + 64
	}
	if u.byPeer == nil {
		u.byPeer = map[transport.Peer]*C.tally{}
	}
	tally = C.titanic_tally_new()
	u.byPeer[peer] = tally
	return tally
}

// count is how many of the messages sent with a tally libzmq still holds.
func count(tally *C.tally) int { return int(C.titanic_tally_count(tally)) }

func (u *unsentLarge) bytes(peer transport.Peer) int {
	if tally := u.byPeer[peer]; tally != nil {
		return int(C.titanic_tally_bytes(tally))
	}
	return 0
}

func (u *unsentLarge) release() { u.forget(func(int) bool { return true }) }

func (u *unsentLarge) forget(chosen func(unsent int) bool) {
	for peer, tally := range u.byPeer {
		if chosen(count(tally)) {
			C.titanic_tally_drop(tally)
			delete(u.byPeer, peer)
		}
	}
}
