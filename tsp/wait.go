package tsp

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

const (
	// holdTime is how long the server is asked to hold one wait.
	holdTime = 5 * time.Second
	// maxHeld bounds the connections that a Client spends on waiting. Further
	// waiters poll, and their polls are merged.
	maxHeld = 64
)

// Wait returns a job's reply as soon as there is one. It carries on through
// restarts of the server and the broker, until ctx ends; the error then matches
// both ctx's and the last thing that was learnt, usually ErrPending.
func (c *Client) Wait(ctx context.Context, id ID) ([][]byte, error) {
	pauses := backoff.Policy{First: 5 * time.Millisecond, Cap: time.Second}
	last := ErrPending
	for tries := 1; ; tries++ {
		began := time.Now()
		ask := c.holdOrPoll
		if !errors.Is(last, ErrPending) { // a poll learns at once that an outage is over
			ask = c.Reply
		}
		reply, err := ask(ctx, id)
		if err == nil || ctx.Err() == nil && !IsTransient(err) {
			return reply, err
		}
		if errors.Is(err, ErrPending) && !errors.Is(last, ErrPending) {
			tries = 1
		}
		if ctx.Err() == nil {
			last = err
		}
		if !backoff.Sleep(ctx, pauses.Delay(tries)-time.Since(began)) {
			return nil, fmt.Errorf("%w: %w", ctx.Err(), last)
		}
	}
}

func (c *Client) holdOrPoll(ctx context.Context, id ID) ([][]byte, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return nil, err
	}
	if d == plain {
		return c.Reply(ctx, id)
	}
	select {
	case c.waiting <- struct{}{}:
		defer func() { <-c.waiting }()
	default:
		return c.Reply(ctx, id)
	}
	reply, err := c.waits.Call(ctx, proto.Wait, frame.Text(id.String(), strconv.FormatInt(holdTime.Milliseconds(), 10))...)
	if errors.Is(err, mdp.ErrTimeout) {
		c.dialect.forget()
	}
	if err != nil {
		return nil, err
	}
	return content(proto.Wait, id, reply)
}

// IsTransient reports whether a call that failed with err may succeed later: the
// job is pending, the server or its broker is away, or the server answered 500.
func IsTransient(err error) bool {
	for _, passing := range []error{ErrPending, ErrNoTitanic, mdp.ErrNoBroker, mdp.ErrTimeout, mdp.ErrBrokerLost} {
		if errors.Is(err, passing) {
			return true
		}
	}
	_, ok := errors.AsType[*ServerError](err)
	return ok
}
