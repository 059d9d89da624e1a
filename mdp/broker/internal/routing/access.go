package routing

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/curve"
)

// What a peer may do is looked up for each message, so a change to the list of
// keys holds for open connections too.

func (c *Core) limits(key curve.Key) (limits curve.Limits, listed bool) {
	if c.cfg.Keys == nil {
		return limits, true
	}
	return c.cfg.Keys.Admits(key)
}

// dismissIfForbidden reports whether it has dismissed a worker that its key does not allow.
func (c *Core) dismissIfForbidden(w *worker) bool {
	if limits, listed := c.limits(w.Key); listed && (limits.None() || c.cfg.Policy.MayWork(limits, w.service)) {
		return false
	}
	c.forbid(w.Key, "a worker", w.service)
	c.dismiss(w)
	return true
}

// HandshakeFailed takes the event of that name from the transport.
func (c *Core) HandshakeFailed() {
	if c.cfg.Keys != nil {
		c.refuse(DropRefusedPeer, "refused a connection: it does not speak CURVE, or has the wrong server key")
	}
}

// newRefusalLimiter keeps a peer that tries again and again from flooding the log.
func newRefusalLimiter() *rate.Limiter { return rate.NewLimiter(rate.Every(time.Second), 20) }

// refuse counts and logs something that a peer was not allowed. Any goroutine may call it.
func (c *Core) refuse(reason DropReason, message string, details ...string) {
	c.drops.countQuietly(reason, 1)
	if c.refusals.Allow() {
		log := c.log
		for pair := range slices.Chunk(details, 2) {
			log = log.With(pair[0], pair[1])
		}
		log.Warn(message)
	}
}

// Admit decides whether a key may connect. Any goroutine may call it.
func (c *Core) Admit(key curve.Key, address string) bool {
	_, listed := c.limits(key)
	if !listed {
		c.refuse(DropRefusedPeer, "refused a connection: its key is not listed", "address", address, "fingerprint", curve.Fingerprint(key))
	}
	return listed
}

func (c *Core) forbid(key curve.Key, what, service string) {
	c.refuse(DropForbidden, "refused "+what+": its key does not allow that", "service", service[:min(len(service), 255)], "fingerprint", curve.Fingerprint(key))
}
