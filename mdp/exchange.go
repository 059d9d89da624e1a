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

// An exchange is one try of a call, on one connection.
type exchange struct {
	*Client
	*call
	ctx      context.Context
	pool     *pool
	conn     transport.Conn
	deadline time.Time
	sending  bool // a large request has yet to leave
}

func (c *Client) try(ctx context.Context, p *pool, k *call) ([][]byte, error) {
	conn, err := p.take()
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, conn.Interrupt)
	x := exchange{Client: c, call: k, ctx: ctx, pool: p, conn: conn, deadline: time.Now().Add(c.cfg.Timeout)}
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
	mebibytes := frame.Size(x.body) >> 20
	if mebibytes == 0 {
		return x.conn.Send(request.Frames())
	}
	// A busy broker makes large requests wait. Giving up would only put this one last in line.
	x.sending, x.deadline = true, x.deadline.Add(min(x.cfg.Timeout, time.Hour)*time.Duration(mebibytes))
	return x.conn.SendCounted(request.Frames())
}

// followSending starts the Timeout again once a large request has left.
func (x *exchange) followSending() {
	if x.sending && x.conn.Backlog() > 0 {
		x.conn.NotifyWritable()
	} else if x.sending {
		x.sending, x.deadline = false, time.Now().Add(x.cfg.Timeout)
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
			return nil, fmt.Errorf("%w: the limit for its parts together is %d bytes", ErrTooLarge, x.cfg.MaxJoined)
		}
		if m.Kind != wire.AnswerPart {
			return joined.Frames, nil
		}
		x.deadline = time.Now().Add(x.cfg.Timeout)
	}
}

func (x *exchange) receive() (wire.Message, error) {
	for {
		x.followSending()
		if err := x.ended(ErrTimeout, ErrBrokerLost); err != nil {
			return wire.Message{}, err
		}
		frames, err := x.conn.Receive(x.deadline)
		if discarded, ok := errors.AsType[*transport.TooLargeError](err); ok {
			return wire.Message{}, fmt.Errorf("%w: it has %d bytes in %d frames", ErrTooLarge, discarded.Bytes, discarded.Frames)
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
			return m, fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, x.cfg.MaxReply)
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
