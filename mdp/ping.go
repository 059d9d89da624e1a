package mdp

import (
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	pingInterval = 250 * time.Millisecond
	// realCallsAfter is how long calls must have found no broker alive before the
	// pings become real requests, which can make a passive broker take over. If
	// pings always could, a broken link within a pair would make both brokers active.
	realCallsAfter = time.Second
)

func (s *brokerSet) keepPinging(p *pool) {
	for {
		if conn, err := p.take(); err == nil {
			s.ping(p, conn)
			p.giveBack(conn, false)
		}
		s.setAlive(p, false)
		select {
		case <-s.closed:
			return
		case <-time.After(pingInterval / 5):
		}
	}
}

// ping returns when the connection breaks, or the broker has been silent too long.
func (s *brokerSet) ping(p *pool, conn transport.Conn) {
	if conn.AwaitConnection(time.Now().Add(dialTime), p.checkOpen) != nil {
		return
	}
	// Silence is counted in pings, so that a pause of this process is not taken for the broker's.
	interval := min(pingInterval, s.silenceLimit/4)
	var next time.Time
	for unanswered := 0; !p.closed.Load(); {
		if !time.Now().Before(next) {
			if time.Duration(unanswered)*interval >= s.silenceLimit || conn.Send(s.pingMessage().Frames()) != nil {
				return
			}
			unanswered, next = unanswered+1, time.Now().Add(interval)
		}
		answer, err := conn.Receive(next)
		if err != nil {
			return
		}
		if answer != nil {
			unanswered = 0
			s.setAlive(p, true)
		}
	}
}

func (s *brokerSet) pingMessage() wire.Message {
	m := wire.Message{Version: s.version, Kind: wire.Call, Service: wire.Ping}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting > 0 && !s.noneAliveSince.IsZero() && time.Since(s.noneAliveSince) >= realCallsAfter {
		m.Service, m.Body = mmiService, frame.Text(mmiService)
	}
	return m
}
