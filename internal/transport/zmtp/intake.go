//go:build unix

package zmtp

import "time"

// A router bounds the memory of the Large messages that are still arriving. They take
// it from a pool, as their bytes come in. Once the pool is used up, senders are made to
// wait, except for a few that hold a pass. Those go on to the end of their messages, so
// that the others never wait for each other in a circle.
//
// Two passes are enough to keep the owner busy with fast senders. While those that hold
// them take long, further ones are given out, so that slow senders go side by side.
const (
	poolSize     = 16 << 20
	fewPasses    = 2
	mostPasses   = 12
	passInterval = 250 * time.Millisecond // between those past fewPasses
)

// A poolKind says which messages share a pool. They wait only for each other.
type poolKind int

const (
	// mediumPool is for messages that are known to end within mediumMessage.
	mediumPool poolKind = iota
	workersPool
	clientsPool
	poolKinds

	mediumMessage = 1<<20 + 64<<10
)

type pool struct {
	used, passes int
	lastPass     time.Time
	waiting      []*link // longest first
}

// A share is what one link has of a pool.
type share struct {
	pool    *pool // it is the same for all of a message
	memory  int
	hasPass bool
	waiting bool
}

func poolFor(l *link) poolKind {
	switch d := &l.decoder; {
	case d.ending && max(d.bytes, int64(d.wanted)) <= mediumMessage:
		return mediumPool
	case l.isWorker:
		return workersPool
	}
	return clientsPool
}

func (r *router) hasPassToGive(p *pool) bool {
	return p.passes < fewPasses || p.passes < r.mostPasses && r.now.Sub(p.lastPass) >= passInterval
}

// takeMemory allows a link's decoder the memory that it wants, or else makes the link wait.
func (r *router) takeMemory(l *link) {
	s, wanted := &l.share, l.decoder.wanted
	if s.pool == nil {
		s.pool, r.timed[l] = &r.pools[poolFor(l)], struct{}{}
	}
	p := s.pool
	if !s.hasPass && !l.hungUp && p.used+wanted-s.memory > poolSize {
		if !r.hasPassToGive(p) {
			s.waiting, p.waiting = true, append(p.waiting, l)
			r.checkSoon()
			return
		}
		s.hasPass, p.passes, p.lastPass = true, p.passes+1, r.now
	}
	p.used += wanted - s.memory
	s.memory, l.decoder.allowed = wanted, wanted
}

// releaseShare gives back what a link holds, and lets those that are waiting try again.
func (r *router) releaseShare(l *link) {
	p := l.share.pool
	if p == nil {
		return
	}
	if p.used -= l.share.memory; l.share.hasPass {
		p.passes--
	}
	l.share = share{}
	r.wakeWaiting(p)
}

// offerPasses lets those that are waiting try again, where it is time for another pass.
func (r *router) offerPasses() {
	for i := range r.pools {
		if p := &r.pools[i]; r.hasPassToGive(p) {
			r.wakeWaiting(p)
		}
	}
}

func (r *router) wakeWaiting(p *pool) {
	for _, waiter := range p.waiting {
		if waiter.share.pool == p {
			waiter.share.waiting = false
			r.resumeReading(waiter)
		}
	}
	p.waiting = nil
}
