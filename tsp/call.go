package tsp

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

const (
	// callHold is how long the server may hold a call to titanic.call. After that, Wait takes over.
	callHold = time.Second
	// A request stays in memory while its call is held. So titanic.call is used only for those of up to
	// maxHeldRequest bytes, and only while fewer than maxHeldCalls are held.
	maxHeldRequest = 8 << 10
	maxHeldCalls   = 512
)

var callHoldText = []byte(strconv.FormatInt(callHold.Milliseconds(), 10))

// Call submits a job, waits for its reply, and closes the job. If ctx ends during the
// wait, Call closes the unfinished job too. A job that fails is not closed, so that an
// operator can inspect or retry it.
func (c *Client) Call(ctx context.Context, service string, request ...[]byte) ([][]byte, error) {
	id, reply, err := c.begin(ctx, Job{Service: service, Request: request})
	if id == (ID{}) {
		return nil, err
	}
	if IsTransient(err) {
		reply, err = c.Wait(ctx, id)
	}
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.cfg.Timeout*time.Duration(len(c.cfg.Brokers)))
	defer cancel()
	if err := c.Close(closing, id); err != nil {
		c.cfg.Logger.Warn("a job could not be closed", "job", id.String(), "error", err)
	}
	return reply, err
}

// begin submits a job. It returns a zero ID if that has failed. Otherwise the other results are
// those of a Reply. Where it can, it saves a message by waiting a moment for the job's outcome.
func (c *Client) begin(ctx context.Context, job Job) (_ ID, reply [][]byte, err error) {
	defer c.heldCalls.Add(-1)
	if c.heldCalls.Add(1) > maxHeldCalls || frame.Size(job.Request)+4*len(job.Request) > maxHeldRequest || !c.canCall(ctx) {
		return c.onlySubmit(ctx, job, nil)
	}
	job.Options.ID = NewID()
	submit, err := job.call(extended)
	if err != nil {
		return ID{}, nil, err
	}
	submit[0] = callHoldText
	answer, err := c.calls.LongPoll(ctx, callHold, proto.Call, submit...)
	switch {
	case err == nil && len(answer) > 1:
		answer[1] = answer[0] // which was the UUID
		reply, err = parseReply(proto.Wait, job.Options.ID, answer[1:])
		return job.Options.ID, reply, err
	case err != nil && ctx.Err() != nil: // it may be stored, and so is to be closed
		return job.Options.ID, nil, fmt.Errorf("%w: %w", err, ErrPending)
	case errors.Is(err, mdp.ErrTimeout):
		c.dialect.forget()
	}
	return c.onlySubmit(ctx, job, err)
}

// onlySubmit is begin without the wait. An earlier try may have failed, with the given error.
func (c *Client) onlySubmit(ctx context.Context, job Job, earlier error) (ID, [][]byte, error) {
	var id ID
	d, err := c.detect(ctx)
	if d == extended && ctx.Err() == nil && job.Options.ID == (ID{}) {
		job.Options.ID = NewID()
	}
	if err == nil {
		id, err = c.SubmitJob(ctx, job)
	}
	switch {
	case err == nil:
		return id, nil, ErrPending
	case ctx.Err() != nil && job.Options.ID != ID{} && !errors.Is(err, mdp.ErrNoBroker): // it may be stored, and so is to be closed
		return job.Options.ID, nil, fmt.Errorf("%w: %w", err, ErrPending)
	case errors.Is(err, mdp.ErrNoBroker) && earlier != nil: // that would promise that nothing was sent
		err = earlier
	}
	return ID{}, nil, err
}

// canCall reports whether titanic.call is there, and costs no connection.
func (c *Client) canCall(ctx context.Context) bool {
	known := c.dialect.Load()
	if known == nil || known.dialect != extended || !c.calls.Multiplexed() || ctx.Err() != nil {
		return false
	}
	if present := known.hasCall.Load(); present != nil {
		return *present
	}
	present, err := c.calls.Present(ctx, proto.Call)
	if err == nil {
		known.hasCall.Store(&present)
	}
	return present
}
