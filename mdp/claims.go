package mdp

import (
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
)

// attach registers on a new connection. The claims come before any slot is offered, so that
// their jobs are not started again.
func (m *multiplexer) attach(link *multiplex.Link, broker transport.Endpoint) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endSessions != nil { // each ends when it has no request
		m.endSessions()
		m.endSessions = nil
	}
	m.link, m.broker, m.accepted = link, broker, false
	m.sendReady(0)
	id := uint64(1)
	for t := range m.detached {
		if t.isWanted() {
			delete(m.detached, t)
			t.id, m.attached[id], id = id, t, id+2
			link.Add(multiplex.NewClaim(t.id, delivery.Claim{Service: m.cfg.Service, Label: t.label, Age: time.Since(t.began), Finished: t.finished}))
		}
	}
	if len(m.attached) > 0 {
		m.log.Info("claiming the jobs of an earlier connection", "jobs", len(m.attached))
	}
	m.announce()
}

// detach follows the loss of the connection, and reports whether the broker had sent anything.
// Requests that are no jobs end with it, since the broker passes those on.
func (m *multiplexer) detach() (accepted bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, t := range m.attached {
		if t.id, m.detached[t] = 0, struct{}{}; !t.isJob() {
			t.withdraw(ErrBrokerLost)
		}
	}
	clear(m.attached)
	m.link = nil
	return m.accepted
}

// isWanted reports whether a task is one to be claimed.
func (t *slotTask) isWanted() bool { return t.isJob() && (!t.withdrawn || t.finished) }

func (m *multiplexer) hasClaims() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.detached) > 0
}

// dropClaims gives up the jobs of earlier connections. The caller holds mu.
func (m *multiplexer) dropClaims() {
	for t := range m.detached {
		if t.withdraw(ErrBrokerLost); t.finished {
			delete(m.detached, t)
		}
	}
	m.changed.Broadcast()
}

// keptReplies counts those that no server is known to have stored. The caller holds mu.
func (m *multiplexer) keptReplies() (n int) {
	for t := range m.detached {
		if t.finished {
			n++
		}
	}
	for _, t := range m.attached {
		if t.finished {
			n++
		}
	}
	return n
}

// resume repeats what has been said of a job, for a server that has just taken it over. The caller holds mu.
func (m *multiplexer) resume(t *slotTask) {
	switch {
	case t.finished:
		m.sendReply(t)
	case !t.reported.IsZero():
		m.link.Add(multiplex.NewProgress(t.id, t.progress))
	}
}
