package zsock

// #include "transfer.h"
import "C"

// parcels counts, for each peer, the large messages that libzmq has not yet
// sent. libzmq's own limit counts messages of any size: one high enough for
// a client that pipelines would let one that never reads hold gigabytes.
type parcels struct {
	byPeer  map[Peer]*C.tally
	pruneAt int
}

// of returns a peer's tally, which is valid until the next call.
func (p *parcels) of(peer Peer) *C.tally {
	tally := p.byPeer[peer]
	if tally != nil {
		return tally
	}
	if len(p.byPeer) >= p.pruneAt {
		p.forget(func(unsent int) bool { return unsent == 0 })
		p.pruneAt = 2*len(p.byPeer) + 64
	}
	if p.byPeer == nil {
		p.byPeer = map[Peer]*C.tally{}
	}
	tally = C.zsock_tally_new()
	p.byPeer[peer] = tally
	return tally
}

func unsent(tally *C.tally) int { return int(C.zsock_tally_count(tally)) }

func (p *parcels) unsentBytes(peer Peer) int {
	if tally := p.byPeer[peer]; tally != nil {
		return int(C.zsock_tally_bytes(tally))
	}
	return 0
}

func (p *parcels) release() { p.forget(func(int) bool { return true }) }

func (p *parcels) forget(chosen func(unsent int) bool) {
	for peer, tally := range p.byPeer {
		if chosen(unsent(tally)) {
			C.zsock_tally_drop(tally)
			delete(p.byPeer, peer)
		}
	}
}
