package server

import (
	"context"

	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/proto"
)

// A brokerCall is a call to one of the services, through a brokerConn. It implements service.Call.
type brokerCall struct {
	conn     *brokerConn
	id       uint64
	ctx      context.Context
	cancel   context.CancelFunc // nil unless the broker can stop the call
	reserved int64
}

func (c *brokerConn) takeCall(request *multiplex.Command, tooLarge bool) {
	call := &brokerCall{conn: c, id: request.ID, ctx: c.open}
	c.callsMu.Lock()
	if c.unanswered++; request.Service == proto.Wait {
		call.ctx, call.cancel = context.WithCancel(c.open)
		c.stoppable[call.id] = call.cancel
	}
	c.callsMu.Unlock()
	switch handle := c.handlers[request.Service]; {
	case handle == nil:
		call.Answer(proto.Unknown.Because("there is no such service"))
	case tooLarge:
		call.Answer(tooLargeReply(c.cfg, request.Service))
	default:
		handle(request.Frames, call)
	}
}

func (c *brokerConn) stopCall(id uint64) {
	c.callsMu.Lock()
	defer c.callsMu.Unlock()
	if cancel := c.stoppable[id]; cancel != nil {
		cancel()
	}
}

// awaitAnswers returns when no call is unanswered, or ctx has ended.
func (c *brokerConn) awaitAnswers(ctx context.Context) {
	answered := make(chan struct{})
	c.callsMu.Lock()
	if c.unanswered > 0 {
		c.answered = answered
	} else {
		close(answered)
	}
	c.callsMu.Unlock()
	select {
	case <-answered:
	case <-ctx.Done():
	}
}

func (call *brokerCall) Context() context.Context { return call.ctx }

func (call *brokerCall) Reserve(size int, proceed func()) {
	call.conn.replyMemory.Release(call.reserved)
	call.reserved = 0
	go func() {
		wanted := min(int64(size), maxReplyMemory)
		if call.conn.replyMemory.Acquire(call.ctx, wanted) != nil {
			call.Answer(proto.Error.Because("the call was given up"))
			return
		}
		call.reserved = wanted
		proceed()
	}()
}

func (call *brokerCall) Answer(reply [][]byte) {
	c := call.conn
	c.link.Add(&multiplex.Command{Kind: multiplex.Reply, ID: call.id, Frames: reply})
	c.link.FlushSoon()
	if call.reserved > 0 {
		go call.releaseOnceSent()
	}
	c.callsMu.Lock()
	defer c.callsMu.Unlock()
	if call.cancel != nil {
		call.cancel()
		delete(c.stoppable, call.id)
	}
	if c.unanswered--; c.unanswered == 0 && c.answered != nil {
		close(c.answered)
		c.answered = nil
	}
}

func (call *brokerCall) releaseOnceSent() {
	call.conn.link.AwaitSent(call.conn.open, call.id)
	call.conn.replyMemory.Release(call.reserved)
}
