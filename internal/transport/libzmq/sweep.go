package libzmq

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// libzmq reports a hang-up just before sends to that peer start to fail. So a
	// sweep waits for sweepDelay, and is repeated once in case that was too soon.
	sweepDelay      = 5 * time.Millisecond
	sweepsPerHangUp = 2
	// Peers that are not watched hang up too. The gap between sweeps grows with the
	// number of watched peers, so that coming and going cannot cause a storm of probes.
	sweepGap        = 100 * time.Millisecond
	sweepGapPerPeer = time.Millisecond
)

// A sweeper finds out which of the watched peers has hung up, by probing them all.
type sweeper struct {
	probes    map[transport.Peer]func() [][]byte
	remaining int // sweeps
	next      time.Time
}

// noteHangUp plans the sweeps that follow the end of some connection.
func (s *sweeper) noteHangUp(now time.Time) {
	if soonest := now.Add(sweepDelay); s.remaining == 0 && s.next.Before(soonest) {
		s.next = soonest
	}
	s.remaining = sweepsPerHangUp
}

// deadline returns the time of the next sweep, or zero if none is planned.
func (s *sweeper) deadline() time.Time {
	if s.remaining == 0 {
		return time.Time{}
	}
	return s.next
}

// sweepIfDue probes with send, and calls closed for each peer that has gone.
func (s *sweeper) sweepIfDue(now time.Time, send func(transport.Peer, [][]byte) error, closed func(transport.Peer)) {
	if s.remaining == 0 || now.Before(s.next) {
		return
	}
	for peer, probe := range s.probes {
		if message := probe(); message != nil && isGone(send(peer, message)) {
			delete(s.probes, peer)
			closed(peer)
		}
	}
	s.remaining--
	s.next = now.Add(max(sweepGap, time.Duration(len(s.probes))*sweepGapPerPeer))
}

func isGone(sendErr error) bool { return sendErr != nil && !errors.Is(sendErr, transport.ErrBlocked) }
