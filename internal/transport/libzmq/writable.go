//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// A peer that has taken a message within eagerFor is reported writable at every
	// Poll, and at least every eagerRetry. Any other is reported every lazyRetry.
	eagerFor   = 20 * time.Millisecond
	eagerRetry = time.Millisecond
	lazyRetry  = 50 * time.Millisecond
	// unsentCheck is how often the Router looks whether a large message has left.
	unsentCheck = 5 * time.Millisecond
)

// slowPeers guesses when the peers named to NotifyWritable have read more.
type slowPeers struct {
	byPeer map[*transport.Peer]*slowPeer
	unsent func(*transport.Peer) int
	now    time.Time // of the last report, or of the last request
}

type slowPeer struct {
	wanted   bool      // a report has been asked for, and not yet given
	asked    time.Time // when it was asked for
	unsent   int       // bytes, at that time
	progress time.Time // when the peer last took a message
}

func (s *slowPeers) want(peer *transport.Peer, now time.Time) {
	s.now = now
	p := s.byPeer[peer]
	if p == nil {
		p = &slowPeer{progress: now}
		s.byPeer[peer] = p
	}
	if !p.wanted {
		p.wanted, p.asked, p.unsent = true, now, s.unsent(peer)
	}
}

func (s *slowPeers) noteSent(peer *transport.Peer) {
	if p := s.byPeer[peer]; p != nil {
		p.progress = s.now
	}
}

// report calls writable for each peer that is worth another try. It forgets those
// that were not asked about again after their last report.
func (s *slowPeers) report(now time.Time, writable func(*transport.Peer)) {
	s.now = now
	for peer, p := range s.byPeer {
		switch {
		case !p.wanted:
			delete(s.byPeer, peer)
		case now.Sub(p.progress) < eagerFor, now.Sub(p.asked) >= lazyRetry, s.unsent(peer) < p.unsent:
			p.wanted = false
			writable(peer)
		}
	}
}

// deadline returns when report should next be called, or zero if it need not be.
func (s *slowPeers) deadline() (next time.Time) {
	for _, p := range s.byPeer {
		switch {
		case !p.wanted:
		case s.now.Sub(p.progress) < eagerFor:
			return s.now.Add(eagerRetry)
		case p.unsent > 0:
			next = deadline.Earliest(next, s.now.Add(unsentCheck))
		default:
			next = deadline.Earliest(next, p.asked.Add(lazyRetry))
		}
	}
	return next
}
