package mdp

import (
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	pingInterval = 250 * time.Millisecond
	// voteAfter is how long calls must have found no broker alive before the
	// pings become real requests, which can make a passive broker take over.
	// Were they always, a broken link within a pair would be enough to split it.
	voteAfter = time.Second
)

func (r *roster) keepPinging(p *pool) {
	for {
		if conn, err := p.take(); err == nil {
			r.ping(p, conn)
			p.giveBack(conn, false)
		}
		r.setAlive(p, false)
		select {
		case <-r.closed:
			return
		case <-time.After(pingInterval / 5):
		}
	}
}

// ping returns when the connection breaks, or the broker has been silent too long.
func (r *roster) ping(p *pool, conn *zsock.Conn) {
	for deadline := time.Now().Add(dialTime); !conn.Connected(); {
		if p.closed.Load() || time.Now().After(deadline) || conn.AwaitConnection(deadline) != nil {
			return
		}
	}
	// Silence is counted in pings, so that a pause of this process is not taken for the broker's.
	interval := min(pingInterval, r.patience/4)
	var next time.Time
	for unanswered := 0; !p.closed.Load(); {
		if !time.Now().Before(next) {
			if time.Duration(unanswered)*interval >= r.patience || conn.Send(r.question().Frames()) != nil {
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
			r.setAlive(p, true)
		}
	}
}

func (r *roster) question() wire.Message {
	m := wire.Message{Version: r.version, Kind: wire.Call, Service: wire.Ping}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting > 0 && !r.stranded.IsZero() && time.Since(r.stranded) >= voteAfter {
		m.Service, m.Body = mmiService, frame.Text(mmiService)
	}
	return m
}
