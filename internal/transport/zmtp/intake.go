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
//
// Messages of up to mediumMessage have a pool of their own, so that they do not wait
// behind the largest ones.
const (
	poolSize      = 16 << 20
	fewPasses     = 2
	mostPasses    = 12
	passInterval  = 250 * time.Millisecond // between those past fewPasses
	mediumMessage = 1 << 20
)

type pool struct {
	used, passes int
	lastPass     time.Time
	waiting      []*link // longest first
}

// nextPass returns when a waiting link can have a pass, or zero if one has to come back first.
func (r *router) nextPass(p *pool) time.Time {
	if p.passes >= r.mostPasses {
		return time.Time{}
	}
	return p.lastPass.Add(passInterval)
}

// A share is what one link has of a pool.
type share struct {
	pool    *pool
	memory  int
	hasPass bool
	waiting bool
}

// isAwaited reports whether others are waiting for the pool of which this share holds some.
func (s *share) isAwaited() bool { return s.memory > 0 && len(s.pool.waiting) > 0 }

// takeMemory allows a link's decoder the memory that it wants, or else makes the link wait.
func (r *router) takeMemory(l *link) {
	s, wanted := &l.share, l.decoder.wanted
	p := &r.mediumPool
	if max(l.decoder.bytes, int64(wanted)) > mediumMessage+mediumMessage/4 || s.pool == &r.largePool {
		p = &r.largePool
	}
	if s.pool != p {
		memory := s.memory
		r.releaseShare(l)
		s.pool, s.memory, p.used = p, memory, p.used+memory
	}
	r.timed[l] = struct{}{}
	if !s.hasPass && !l.hungUp && p.used+wanted-s.memory > poolSize {
		if next := r.nextPass(p); p.passes >= fewPasses && (next.IsZero() || r.now.Before(next)) {
			s.waiting, p.waiting = true, append(p.waiting, l)
			r.checkBy(next)
			r.checkBy(r.now.Add(r.stallLimit))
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

// offerPass lets those that are waiting try again, if it is time for another pass.
func (r *router) offerPass(p *pool) {
	if next := r.nextPass(p); len(p.waiting) > 0 && !next.IsZero() && !r.now.Before(next) {
		r.wakeWaiting(p)
	} else if len(p.waiting) > 0 {
		r.checkBy(next)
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
