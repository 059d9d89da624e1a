//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

func TestAPeerThatReadsNothingIsRetriedRarely(t *testing.T) {
	peer := &transport.Peer{}
	unsent, reports, now := 1<<20, 0, time.Unix(0, 0)
	s := slowPeers{byPeer: map[*transport.Peer]*slowPeer{}, unsent: func(*transport.Peer) int { return unsent }}
	pass := func(d time.Duration) int {
		reports = 0
		for end := now.Add(d); now.Before(end); {
			s.want(peer, now)
			now = s.deadline()
			s.report(now, func(*transport.Peer) { reports++ })
		}
		return reports
	}
	testkit.Equal(t, pass(eagerFor), int(eagerFor/eagerRetry)-1)
	pass(lazyRetry - eagerRetry)
	testkit.Equal(t, pass(20*lazyRetry), 20)

	s.want(peer, now)
	unsent = 0
	testkit.Equal(t, pass(unsentCheck), 1)
	s.report(now, nil)
	testkit.Equal(t, len(s.byPeer), 0)
}
