package routing

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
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
	if c.mayWork(w.peer, w.service.name) {
		return false
	}
	c.dismiss(w)
	return true
}

// mayWork counts and logs a refusal.
func (c *Core) mayWork(peer *transport.Peer, service string) bool {
	limits, listed := c.limits(peer.Key)
	allowed := listed && (limits.None() || c.cfg.Policy.MayWork(limits, service))
	if !allowed {
		c.forbid(peer, "a worker", service, nil)
	}
	return allowed
}

// mayRegister is mayWork for a name that has yet to be checked.
func (c *Core) mayRegister(peer *transport.Peer, service string, message [][]byte) bool {
	if c.cfg.CheckName(service) != nil || c.reserved(service) {
		c.drops.drop(DropRefusedName, peer, message, serviceAttr(service))
		return false
	}
	return c.mayWork(peer, service)
}

// NotServed takes the event of that name from the transport.
func (c *Core) NotServed(address string, cause error) {
	if errors.Is(cause, transport.ErrNoDescriptors) {
		if c.descriptorWarnings.AllowN(c.now, 1) {
			c.log.Warn("new connections are not served: " + cause.Error() + "; raise it with ulimit -n or LimitNOFILE")
		}
		return
	}
	if c.cfg.Keys != nil {
		c.drops.countQuietly(DropRefusedPeer, 1)
	}
	if address == "" {
		c.warnOfPeer("refused a connection: " + cause.Error())
	} else {
		c.warnOfPeer("refused a connection", slog.String("address", address), slog.String("cause", cause.Error()))
	}
}

// newRefusalLimiter keeps a peer that tries again and again from flooding the log.
func newRefusalLimiter() *rate.Limiter { return rate.NewLimiter(rate.Every(time.Second), 20) }

// warnOfPeer logs something that a peer was not allowed. Any goroutine may call it.
func (c *Core) warnOfPeer(message string, details ...slog.Attr) {
	if c.refusals.Allow() {
		c.log.LogAttrs(context.Background(), slog.LevelWarn, message, details...)
	}
}

// Admit decides whether a key may connect. Any goroutine may call it.
func (c *Core) Admit(key curve.Key, address string) bool {
	_, listed := c.limits(key)
	if !listed {
		c.drops.countQuietly(DropRefusedPeer, 1)
		c.warnOfPeer("refused a connection: its key is not listed", slog.String("address", address), slog.String("fingerprint", curve.Fingerprint(key)))
	}
	return listed
}

// forbid counts and logs a message that a key does not allow. The body is nil for a worker.
func (c *Core) forbid(peer *transport.Peer, what, service string, body [][]byte) {
	c.drops.countQuietly(DropForbidden, 1)
	c.warnOfPeer("refused "+what+": its key does not allow that", serviceAttr(service),
		slog.String("fingerprint", curve.Fingerprint(peer.Key)), slog.String("address", peer.Address), shapeAttr(body))
}
