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
	// longPollTime is how long the server may hold a call to titanic.wait before it
	// answers that the job is unfinished.
	longPollTime = 5 * time.Second
	// maxLongPolls limits the connections that a Client uses for titanic.wait. Further
	// waiters poll titanic.reply, and their polls are merged into batches.
	maxLongPolls = 64
	// maxMultiplexedLongPolls takes its place on a multiplexed connection. It leaves other calls room.
	maxMultiplexedLongPolls = 16_000
)

// Wait returns a job's reply as soon as there is one. It fails with a *FailedError if
// the job fails, and with ErrUnknown if there is no such job.
//
// Wait keeps trying through restarts of the server and the broker, until ctx ends. The
// error that it then returns matches, with errors.Is, both the error of ctx and the
// last answer, which is usually ErrPending.
func (c *Client) Wait(ctx context.Context, id ID) ([][]byte, error) {
	pauses := backoff.Policy{First: 5 * time.Millisecond, Cap: time.Second}
	last := ErrPending
	for tries := 1; ; tries++ {
		began := time.Now()
		ask := c.longPoll
		if !errors.Is(last, ErrPending) {
			// During an outage, poll: the server answers that at once when it is back.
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

// longPoll asks for a job's reply with titanic.wait. It falls back to an ordinary poll
// if the server lacks that service, or if too many such calls are in flight.
func (c *Client) longPoll(ctx context.Context, id ID) ([][]byte, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return nil, err
	}
	if d == plain {
		return c.Reply(ctx, id)
	}
	if n := c.longPolls.Add(1); n > maxMultiplexedLongPolls || n > maxLongPolls && !c.calls.Multiplexed() {
		c.longPolls.Add(-1)
		return c.Reply(ctx, id)
	}
	defer c.longPolls.Add(-1)
	reply, err := c.calls.LongPoll(ctx, longPollTime, proto.Wait, frame.Text(id.String(), strconv.FormatInt(longPollTime.Milliseconds(), 10))...)
	if errors.Is(err, mdp.ErrTimeout) {
		c.dialect.forget()
	}
	if err != nil {
		return nil, err
	}
	return parseReply(proto.Wait, id, reply)
}
