package mdp

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// offerDialTime is how long one negotiation tries to connect. Its pauses grow meanwhile, and a
// call that comes later should not inherit long ones.
const offerDialTime = time.Second

// A negotiation is one connection on which a Client has offered a broker to multiplex. It lasts as
// long as that connection, also if the broker declines, since only a new broker could say otherwise.
type negotiation struct {
	decided chan struct{}
	err     error // set before decided is closed, if there was no connection
	cancel  context.CancelFunc
}

// sharedLink returns the multiplexed connection to a broker, and makes one if need be. It returns
// nil if the broker speaks only plain MDP.
func (c *Client) sharedLink(ctx context.Context, p *pool) (*callLink, error) {
	if link := p.link.Load(); link != nil && link.Err() == nil {
		return link, nil
	}
	for deadline := time.Now().Add(c.cfg.Timeout); ; {
		n, err := c.negotiation(p, deadline)
		if err != nil {
			return nil, err
		}
		select {
		case <-n.decided:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		switch link := p.link.Load(); {
		case link != nil:
			return link, nil
		case n.err == nil || errors.Is(n.err, transport.ErrLost):
			return nil, nil
		case !errors.Is(n.err, transport.ErrNoAnswer) && !errors.Is(n.err, context.Canceled):
			return nil, n.err
		case p.down.Load() || !time.Now().Before(deadline):
			return nil, cmp.Or(p.checkOpen(), ErrNoBroker)
		}
	}
}

// negotiation returns the present one, or begins another.
func (c *Client) negotiation(p *pool, deadline time.Time) (*negotiation, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.checkOpen(); err != nil {
		return nil, err
	}
	if link := p.link.Load(); p.negotiation == nil || link != nil && link.Err() != nil {
		ctx, cancel := context.WithCancel(context.Background())
		n := &negotiation{decided: make(chan struct{}), cancel: cancel}
		p.negotiation = n
		p.link.Store(nil)
		p.out.Go(func() { c.negotiate(ctx, p, n, deadline) })
	}
	return p.negotiation, nil
}

// negotiate makes the offer, and serves the connection until it ends.
func (c *Client) negotiate(ctx context.Context, p *pool, n *negotiation, deadline time.Time) {
	defer n.cancel()
	decide := sync.OnceFunc(func() { close(n.decided) })
	wasPlain := false
	offer := c.brokers.offer(p.dialer, p.broker, min(offerDialTime, time.Until(deadline)), c.cfg.Logger)
	offer.OnPlain = func(bool) {
		wasPlain = true
		p.plain.Store(true)
		decide()
	}
	opened, err := offer.Make(ctx)
	p.plain.Store(false)
	if err != nil {
		if p.forget(n); !wasPlain {
			n.err = err
		}
		decide()
		return
	}
	link := newCallLink(opened, &c.cfg)
	p.link.Store(link)
	decide()
	defer context.AfterFunc(ctx, func() { link.End(cmp.Or(p.checkOpen(), ErrBrokerLost)) })()
	link.serve()
}

func (p *pool) forget(n *negotiation) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.negotiation == n {
		p.negotiation = nil
	}
}
