package mdp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	// Parts wait while the connection has maxBacklog of them still to send.
	maxBacklog = 32
	// largeReply is the size from which a Handler's context lasts until its reply has left.
	largeReply = 64 << 10
	// abortTime is how long a stopping worker waits for a cancelled Handler.
	abortTime = time.Second
)

var (
	errHandler   = errors.New("the handler failed")
	errDismissed = errors.New("the broker sent DISCONNECT")
	// errWithdrawn is no cause for a warning, since a broker also does so when nobody wants the reply.
	errWithdrawn = fmt.Errorf("%w during a request", errDismissed)
)

// A session is the life of one of a worker's slots on a plain connection, from READY to DISCONNECT.
type session struct {
	*Worker
	stop, work context.Context
	destination

	conn        transport.Conn
	heard, sent time.Time
	accepted    bool               // the broker has sent a request or a heartbeat
	task        *task              // the request in progress
	sending     context.CancelFunc // ends the context of a finished task, once its large reply has left
}

// A task is one run of the Handler.
type task struct {
	address []byte
	cancel  context.CancelFunc
	parts   chan [][]byte
	wake    func()
	joined  [][]byte // the parts so far, in 0.1
	done    chan struct{}
	reply   [][]byte
	err     error
	aborted bool // its context had ended when it returned
}

// run says why the session ended, or returns nil if it was stopped.
func (c *session) run(dialer transport.Dialer) (err error) {
	if c.conn, err = dialer.Dial(c.broker, messageLimit(c.cfg.MaxRequest)); err != nil {
		return err
	}
	defer c.abandonTask()
	defer c.conn.Close()
	defer c.endSending()
	defer context.AfterFunc(c.stop, c.conn.Interrupt)()
	defer context.AfterFunc(c.work, c.conn.Interrupt)()

	if err := c.conn.AwaitConnection(time.Now().Add(c.dialTime), c.stop.Err); err != nil {
		return publicError(err)
	}
	c.connected.Add(1)
	err = c.serve()
	c.connected.Add(-1)
	if errors.Is(err, transport.ErrLost) {
		return ErrBrokerLost
	}
	if err == nil {
		c.abandonTask() // so that the request is not passed on while it still runs here
	}
	// DISCONNECT tells the broker that the request is not at fault. After a Handler
	// has failed, hanging up tells it that the worker was lost over the request.
	if !errors.Is(err, errDismissed) && (!errors.Is(err, errHandler) || c.stop.Err() != nil) {
		_ = c.send(wire.Message{Kind: wire.Disconnect}) // if that fails, the hang-up says nearly the same
	}
	return err
}

func (c *session) serve() error {
	c.heard = time.Now()
	if err := c.send(wire.Message{Kind: wire.Ready, Service: c.cfg.Service}); err != nil {
		return err
	}
	for {
		if c.sending != nil && c.conn.Backlog() == 0 {
			c.endSending()
		}
		if err := c.deliverReply(); err != nil {
			return err
		}
		if c.work.Err() != nil || c.stop.Err() != nil && c.task == nil && c.sending == nil {
			return nil
		}
		if time.Since(c.sent) >= c.cfg.Heartbeat {
			if err := c.send(wire.Message{Kind: wire.Heartbeat}); err != nil {
				return err
			}
		}
		if err := c.listen(); err != nil {
			return err
		}
	}
}

// listen handles one message, or waits until there is something else to do.
func (c *session) listen() error {
	if c.task != nil && len(c.task.parts) > 0 || c.sending != nil {
		c.conn.NotifyWritable()
	}
	frames, err := c.conn.Receive(c.sent.Add(c.cfg.Heartbeat))
	discarded, tooLarge := errors.AsType[*transport.TooLargeError](err)
	if tooLarge {
		frames = discarded.Head
	} else if err != nil {
		return err
	}
	if frames == nil {
		// Common brokers send a busy worker nothing, so only idle time counts.
		if c.task == nil && time.Since(c.heard) > wire.Liveness*c.cfg.Heartbeat {
			return fmt.Errorf("%w for %d heartbeats of %s: it hangs, is passive, speaks another version of MDP, or has a longer interval",
				multiplex.ErrSilent, wire.Liveness, c.cfg.Heartbeat)
		}
		return nil
	}
	m, err := wire.Parse(frames)
	if err != nil {
		return fmt.Errorf("the broker sent a malformed message: %w", err)
	}
	wire.Trace(c.log, "receive", m)
	switch {
	case m.Version != c.route.version:
		return fmt.Errorf("the broker speaks MDP/%s", m.Version)
	case m.Kind == wire.Disconnect && c.task != nil:
		return errWithdrawn
	case m.Kind == wire.Disconnect:
		return errDismissed
	case m.Kind == wire.Request && c.task == nil:
		handle := c.handle
		if tooLarge || c.cfg.MaxRequest > 0 && frame.Size(m.Body) > c.cfg.MaxRequest {
			handle = c.refuse
		}
		c.startTask(m, handle)
	case m.Kind != wire.Heartbeat:
		return fmt.Errorf("the broker sent an unexpected %s", m.Kind)
	}
	c.heard, c.accepted = time.Now(), true
	c.noteConnected(c.broker)
	return nil
}

func (c *session) startTask(request wire.Message, handle Handler) {
	ctx, cancel := context.WithCancel(c.work)
	t := &task{address: request.Address, cancel: cancel, done: make(chan struct{}), parts: make(chan [][]byte, 16), wake: c.conn.Interrupt}
	ctx = context.WithValue(ctx, partSenderKey{}, t)
	c.task = t
	go func() {
		t.reply, t.err = handle(ctx, parts.Padded(request.Body))
		t.aborted = ctx.Err() != nil
		close(t.done)
		c.conn.Interrupt()
	}()
}

// deliverReply sends the task's parts, and its reply if there is one yet.
func (c *session) deliverReply() error {
	t, finished := c.task, false
	if t == nil {
		return nil
	}
	select {
	case <-t.done:
		finished = true
	default:
	}
	if finished && t.aborted { // whatever it returned, it was not let finish
		return nil
	}
	if all, err := c.deliverParts(t); err != nil || !all || !finished {
		return err
	}
	c.endSending()
	c.task, c.sending, c.heard = nil, t.cancel, time.Now()
	if t.err != nil {
		c.log.Error("request failed", "error", t.err)
		return errHandler
	}
	reply := wire.Message{Kind: wire.Reply, Address: t.address, Body: append(t.joined, parts.Padded(t.reply)...)}
	if !isCounted(reply) {
		c.endSending()
	}
	return c.send(reply)
}

func (c *session) endSending() {
	if c.sending != nil {
		c.sending()
		c.sending = nil
	}
}

// isCounted reports whether a message counts toward the connection's Backlog.
func isCounted(m wire.Message) bool {
	return m.Kind == wire.ReplyPart || frame.Size(m.Body) >= largeReply
}

// abandonTask cancels the Handler and waits for it, so that Concurrency holds
// across reconnections. Only a stopping Worker leaves a stuck Handler behind.
func (c *session) abandonTask() {
	if c.task == nil {
		return
	}
	c.task.cancel()
	select {
	case <-c.task.done:
	case <-c.work.Done():
		select {
		case <-c.task.done:
		case <-time.After(abortTime):
		}
	}
	c.task = nil
}

func (c *session) send(m wire.Message) error {
	m.Version = c.route.version
	wire.Trace(c.log, "send", m)
	c.sent = time.Now()
	if isCounted(m) {
		return c.conn.SendCounted(m.Frames())
	}
	return c.conn.Send(m.Frames())
}
