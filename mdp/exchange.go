package mdp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// An exchange is one try of a call, on a plain connection.
type exchange struct {
	*Client
	*call
	ctx             context.Context
	pool            *pool
	conn            transport.Conn
	began, deadline time.Time
}

// tryPlain makes one try of a call on a connection of its own.
func (c *Client) tryPlain(ctx context.Context, p *pool, k *call) ([][]byte, error) {
	if err := c.enter(ctx, c.plainCalls); err != nil {
		return nil, err
	}
	defer leave(c.plainCalls)
	conn, err := p.take()
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, conn.Interrupt)
	now := time.Now()
	x := exchange{c, k, ctx, p, conn, now, now.Add(c.cfg.Timeout + k.hold)}
	reusable := false
	defer func() { // also if onPart panics
		stop()
		p.giveBack(conn, reusable)
	}()
	var reply [][]byte
	if err = x.send(); err == nil {
		reply, err = x.gather()
	}
	reusable = err == nil
	return reply, publicError(err)
}

func (x *exchange) send() error {
	if err := x.conn.AwaitConnection(x.deadline, x.cannotConnect); err != nil {
		return err
	}
	request := x.request(x.call)
	wire.Trace(x.cfg.Logger, "send", request)
	return x.conn.Send(request.Frames())
}

// allowForPause starts the Timeout again from when a busy broker last made a large request
// wait. Giving up would only put the request last in line.
func (x *exchange) allowForPause() {
	if size := frame.Size(x.body); size > transport.Large {
		from := x.conn.LastPaused()
		if latest := x.began.Add(min(x.cfg.Timeout, time.Hour) * time.Duration(1+size>>20)); from.After(latest) {
			from = latest
		}
		if again := from.Add(x.cfg.Timeout); again.After(x.deadline) {
			x.deadline = again
		}
	}
}

func (x *exchange) cannotConnect() error { return x.ended(ErrNoBroker, ErrNoBroker) }

func (x *exchange) gather() ([][]byte, error) {
	var joined parts.Joined
	for {
		m, err := x.receive()
		if err != nil {
			return nil, err
		}
		switch body := parts.Padded(m.Body); {
		case m.Kind != wire.AnswerPart:
			joined.Finish(body, x.cfg.MaxJoined)
		case x.onPart == nil:
			joined.Add(body, x.cfg.MaxJoined)
		default:
			x.final = true
			if err := x.onPart(body); err != nil {
				return nil, err
			}
		}
		if joined.Over {
			return nil, x.cfg.partsTooLarge()
		}
		if m.Kind != wire.AnswerPart {
			return joined.Frames, nil
		}
		x.deadline = time.Now().Add(x.cfg.Timeout)
	}
}

func (x *exchange) receive() (wire.Message, error) {
	for {
		if !time.Now().Before(x.deadline) {
			x.allowForPause()
		}
		if err := x.ended(ErrTimeout, ErrBrokerLost); err != nil {
			return wire.Message{}, err
		}
		frames, err := x.conn.Receive(x.deadline)
		if discarded, ok := errors.AsType[*transport.TooLargeError](err); ok {
			return wire.Message{}, discardedReply(discarded)
		}
		if err != nil {
			return wire.Message{}, err
		}
		if frames == nil {
			continue
		}
		m, err := wire.Parse(frames)
		isCall := m.Kind == wire.Call && m.Version == wire.V02
		if err != nil || m.Version != x.brokers.version || !m.Kind.OfClient() || isCall || m.Service != x.service {
			return m, fmt.Errorf("%s sent something that is not an MDP reply from %q", x.pool.broker, x.service)
		}
		wire.Trace(x.cfg.Logger, "receive", m)
		if size := frame.Size(m.Body); x.cfg.MaxReply > 0 && size > x.cfg.MaxReply {
			return m, x.cfg.replyTooLarge(size)
		}
		return m, nil
	}
}

// ended says why the try must stop now, if it must. It returns late once the
// deadline has passed, and down if the broker has stopped answering pings.
func (x *exchange) ended(late, down error) error {
	switch {
	case x.ctx.Err() != nil:
		return x.ctx.Err()
	case x.pool.closed.Load():
		return ErrClosed
	case x.pool.down.Load():
		return down
	case !time.Now().Before(x.deadline):
		return late
	}
	return nil
}

func (cfg *ClientConfig) partsTooLarge() error {
	return fmt.Errorf("%w: the limit for its parts together is %d bytes", ErrTooLarge, cfg.MaxJoined)
}

func (cfg *ClientConfig) replyTooLarge(size int) error {
	return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, cfg.MaxReply)
}

func discardedReply(discarded *transport.TooLargeError) error {
	return fmt.Errorf("%w: it has %d bytes in %d frames", ErrTooLarge, discarded.Bytes, discarded.Frames)
}
