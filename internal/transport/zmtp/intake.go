//go:build unix

package zmtp

// A router bounds the memory of the Large messages that are still arriving. They take
// it from a pool, as their bytes come in. Once the pool is used up, senders are made to
// wait, except for a few that hold a pass. Those go on to the end of their messages, so
// that the others never wait for each other in a circle.
//
// Messages of up to mediumMessage have a pool of their own, so that they do not wait
// behind the largest ones.
const (
	poolSize      = 32 << 20
	passes        = 2
	mediumMessage = 1 << 20
)

type pool struct {
	used, passes int
	waiting      []*link // longest first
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
		if p.passes == passes {
			s.waiting, p.waiting = true, append(p.waiting, l)
			r.checkBy(r.now.Add(r.stallLimit))
			return
		}
		s.hasPass, p.passes = true, p.passes+1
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
	for _, waiter := range p.waiting {
		if waiter.share.pool == p {
			waiter.share.waiting = false
			r.resumeReading(waiter)
		}
	}
	p.waiting = nil
}
