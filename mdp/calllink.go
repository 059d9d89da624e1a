package mdp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	// callWindow bounds the multiplexed calls of a Client that have no answer yet. Each counts as
	// its size and callOverhead.
	callWindow   = 16 << 20
	callOverhead = 512
	// leastSilence is how long a broker must have left a ping unanswered, before its connection
	// is given up. Half of the Timeout applies if that is longer.
	leastSilence = 250 * time.Millisecond
)

// A callLink is a multiplexed connection that carries a Client's calls. It implements multiplex.Receiver.
type callLink struct {
	*multiplex.Link
	cfg *ClientConfig

	mu     sync.Mutex
	open   map[uint64]*openCall // nil once the link has ended
	lastID uint64
}

// An openCall is one try on a callLink. Its fields are guarded by that link's mu until done yields.
type openCall struct {
	done     chan struct{}
	timer    *time.Timer
	joined   parts.Joined
	lastPart time.Time
	givenUp  error // why the broker has given the request up, if it has
	err      error
}

var openCalls = sync.Pool{New: func() any { return &openCall{done: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)} }}

func newCallLink(link *multiplex.Link, cfg *ClientConfig) *callLink {
	return &callLink{Link: link, cfg: cfg, open: map[uint64]*openCall{}}
}

// serve returns when the link has ended, and with it all of its calls.
func (l *callLink) serve() {
	err := l.Serve(l, 0)
	if !errors.Is(err, ErrClosed) {
		l.cfg.Logger.Debug("a multiplexed connection has ended", "cause", err)
		err = ErrBrokerLost
	}
	l.Close(nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	for id := range l.open {
		l.finish(id, err)
	}
	l.open = nil
}

// finish ends an open call. The caller holds mu.
func (l *callLink) finish(id uint64, err error) {
	k := l.open[id]
	delete(l.open, id)
	k.err = err
	k.done <- struct{}{}
}

func (l *callLink) Command(c *multiplex.Command) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.open[c.ID]
	switch {
	case k == nil: // it has been given up here
	case c.Kind == multiplex.Failed:
		// The try still lasts its time, as it does with any other broker, so that the next may find things mended.
		k.givenUp = c.Cause()
	case c.Kind != multiplex.Reply && c.Kind != multiplex.Part:
	case l.cfg.MaxReply > 0 && frame.Size(c.Frames) > l.cfg.MaxReply:
		l.finish(c.ID, l.cfg.replyTooLarge(frame.Size(c.Frames)))
	default:
		l.gather(k, c)
	}
	return nil
}

func (l *callLink) gather(k *openCall, c *multiplex.Command) {
	if c.Kind == multiplex.Reply {
		k.joined.Finish(parts.Padded(c.Frames), l.cfg.MaxJoined)
	} else {
		k.joined.Add(parts.Padded(c.Frames), l.cfg.MaxJoined)
		k.lastPart = time.Now()
	}
	if k.joined.Over {
		l.finish(c.ID, l.cfg.partsTooLarge())
	} else if c.Kind == multiplex.Reply {
		l.finish(c.ID, nil)
	}
}

func (l *callLink) Limit(*multiplex.Command) int { return messageLimit(l.cfg.MaxReply) }

func (l *callLink) TooLarge(head *multiplex.Command, discarded *transport.TooLargeError) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open[head.ID] != nil {
		l.finish(head.ID, discardedReply(discarded))
	}
	return nil
}

// errLinkEnded means that a call was not sent, and can go on the next link.
var errLinkEnded = errors.New("the link has ended")

// try makes one try of a call.
func (l *callLink) try(ctx context.Context, request *multiplex.Command, timeout time.Duration) ([][]byte, error) {
	k := openCalls.Get().(*openCall)
	defer k.recycle()
	if l.endIfSilent(); !l.add(k, request) {
		return nil, errLinkEnded
	}
	l.Send(request)
	if err := l.await(ctx, k, timeout); err != nil && l.giveUp(request.ID) {
		if k.givenUp != nil && errors.Is(err, ErrTimeout) {
			err = fmt.Errorf("%w: %s", err, k.givenUp.Error())
		}
		return nil, err
	} else if err != nil {
		<-k.done
	}
	if k.err != nil {
		l.Send(&multiplex.Command{Kind: multiplex.Release, ID: request.ID})
		return nil, k.err
	}
	return k.joined.Frames, nil
}

func (k *openCall) recycle() {
	k.timer.Stop()
	*k = openCall{done: k.done, timer: k.timer}
	openCalls.Put(k)
}

// add gives a request its id. It returns false if the link has ended.
func (l *callLink) add(k *openCall, request *multiplex.Command) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil || l.Err() != nil {
		return false
	}
	l.lastID += 2
	request.ID, l.open[l.lastID] = l.lastID, k
	return true
}

// await returns nil once the call is done. Halfway through its time it pings the broker, to tell a
// slow service from a dead connection.
func (l *callLink) await(ctx context.Context, k *openCall, timeout time.Duration) error {
	k.timer.Reset(timeout / 2)
	for halfway := true; ; halfway = false {
		select {
		case <-k.done:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-k.timer.C:
		}
		left := timeout - timeout/2
		if !halfway {
			left = l.leftAfterPart(k, timeout)
		}
		if left <= 0 {
			return ErrTimeout
		}
		l.Ask()
		k.timer.Reset(left)
	}
}

func (l *callLink) leftAfterPart(k *openCall, timeout time.Duration) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if k.lastPart.IsZero() {
		return 0
	}
	return timeout - time.Since(k.lastPart)
}

// giveUp returns false if the call has just been finished.
func (l *callLink) giveUp(id uint64) bool {
	l.mu.Lock()
	wasOpen := l.open[id] != nil
	delete(l.open, id)
	l.mu.Unlock()
	if !wasOpen {
		return false
	}
	l.Send(&multiplex.Command{Kind: multiplex.Release, ID: id})
	if l.UnsentSmall() > callWindow { // which takes calls that were given up before they had left
		l.End(ErrBrokerLost)
	}
	l.endIfSilent()
	l.Ask()
	return true
}

func (l *callLink) endIfSilent() {
	if l.Silence() >= max(leastSilence, l.cfg.Timeout/2) {
		l.End(multiplex.ErrSilent)
	}
}

// tryMultiplexed makes one try of a call, and reports whether it could be made in that way.
//
// A stream and a large request each get a connection of their own. Its flow control slows that
// one call, and no other, to the pace of onPart or of a busy service.
func (c *Client) tryMultiplexed(ctx context.Context, p *pool, k *call) (reply [][]byte, made bool, err error) {
	request := multiplex.Command{Kind: multiplex.Request, Number: multiplex.Flag(c.brokers.version == wire.V02), Service: k.service, Frames: parts.Padded(k.body)}
	size := request.Size()
	if c.cfg.NoMultiplex || k.onPart != nil || size > multiplex.MaxSmall || p.plain.Load() {
		return nil, false, nil
	}
	if err := c.window.Acquire(ctx, int64(size+callOverhead)); err != nil {
		return nil, true, err
	}
	defer c.window.Release(int64(size + callOverhead))
	for range 2 {
		link, err := c.sharedLink(ctx, p)
		if link == nil {
			return nil, err != nil, err
		}
		if reply, err = link.try(ctx, &request, c.cfg.Timeout+k.hold); !errors.Is(err, errLinkEnded) {
			return reply, true, err
		}
	}
	return nil, false, nil
}
