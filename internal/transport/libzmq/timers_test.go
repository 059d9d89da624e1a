package libzmq

import (
	"fmt"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

func TestHangUpsCannotCauseAStormOfProbes(t *testing.T) {
	const peers = 1000
	s, probes := sweeper{probes: map[transport.Peer]func() [][]byte{"silent": func() [][]byte { return nil }}}, 0
	for i := range peers - 1 {
		s.probes[transport.Peer(fmt.Sprint(i))] = func() [][]byte { return frame.Text("probe") }
	}
	send := func(transport.Peer, [][]byte) error {
		probes++
		return transport.ErrBlocked
	}
	for now := time.Unix(0, 0); now.Before(time.Unix(10, 0)); now = now.Add(time.Millisecond) {
		s.noteHangUp(now)
		s.sweepIfDue(now, send, func(peer transport.Peer) { t.Errorf("%s was taken for closed", peer) })
	}
	testkit.Equal(t, probes, 10*(peers-1))
}

func TestAPeerThatReadsNothingIsRetriedRarely(t *testing.T) {
	unsent, reports, now := 1<<20, 0, time.Unix(0, 0)
	s := slowPeers{byPeer: map[transport.Peer]*slowPeer{}, unsent: func(transport.Peer) int { return unsent }}
	pass := func(d time.Duration) int {
		reports = 0
		for end := now.Add(d); now.Before(end); {
			s.want("p", now)
			now = s.deadline()
			s.report(now, func(transport.Peer) { reports++ })
		}
		return reports
	}
	testkit.Equal(t, pass(eagerFor), int(eagerFor/eagerRetry)-1)
	pass(lazyRetry - eagerRetry)
	testkit.Equal(t, pass(20*lazyRetry), 20)

	s.want("p", now)
	unsent = 0
	testkit.Equal(t, pass(unsentCheck), 1)
	s.report(now, nil)
	testkit.Equal(t, len(s.byPeer), 0)
}
