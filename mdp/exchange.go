package mdp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// An exchange is one try of a call, on one connection.
type exchange struct {
	*Client
	*call
	ctx      context.Context
	pool     *pool
	conn     *zsock.Conn
	deadline time.Time
}

func (c *Client) try(ctx context.Context, p *pool, k *call) ([][]byte, error) {
	conn, err := p.take()
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, conn.Wake)
	x := exchange{c, k, ctx, p, conn, time.Now().Add(c.cfg.Timeout)}
	reusable := false
	defer func() { // also if onPart panics
		stop()
		p.giveBack(conn, reusable)
	}()
	var reply [][]byte
	if err = x.send(); err == nil {
		reply, err = x.gather()
	}
	if reusable = err == nil; errors.Is(err, zsock.ErrLost) {
		err = ErrBrokerLost
	}
	return reply, err
}

func (x *exchange) send() error {
	for x.pool.down.Load() || !x.conn.Connected() {
		if err := x.ended(ErrNoBroker, ErrNoBroker); err != nil {
			return err
		}
		if err := x.conn.AwaitConnection(x.deadline); err != nil {
			return err
		}
	}
	request := x.request(x.call)
	wire.Trace(x.cfg.Logger, "send", request)
	return x.conn.Send(request.Frames())
}

func (x *exchange) gather() ([][]byte, error) {
	var joined wire.Joined
	for {
		m, err := x.receive()
		if err != nil {
			return nil, err
		}
		switch body := wire.Padded(m.Body); {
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
			return nil, fmt.Errorf("%w: the limit is %d bytes", ErrTooLarge, x.cfg.MaxJoined)
		}
		if m.Kind != wire.AnswerPart {
			return joined.Frames, nil
		}
		x.deadline = time.Now().Add(x.cfg.Timeout)
	}
}

func (x *exchange) receive() (wire.Message, error) {
	for {
		if err := x.ended(ErrTimeout, ErrBrokerLost); err != nil {
			return wire.Message{}, err
		}
		frames, err := x.conn.Receive(x.deadline)
		if err != nil {
			return wire.Message{}, err
		}
		if frames == nil {
			continue
		}
		m, err := wire.Parse(frames)
		isCall := m.Kind == wire.Call && m.Version == wire.V02
		if err != nil || m.Version != x.roster.version || !m.Kind.OfClient() || isCall || m.Service != x.service {
			return m, fmt.Errorf("%s sent something that is not an MDP reply from %q", x.pool.broker, x.service)
		}
		wire.Trace(x.cfg.Logger, "receive", m)
		return m, nil
	}
}

// ended says why the try must stop now, if it must.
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
