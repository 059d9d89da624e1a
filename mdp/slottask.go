package mdp

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

const (
	// progressInterval is the least time between two reports of one job's progress.
	progressInterval = 100 * time.Millisecond
	// failurePause keeps a plain call from using up its deliveries in an instant, since the broker
	// passes a failed one on at once. A session pauses as long before it connects again.
	failurePause = 50 * time.Millisecond
)

// A slotTask is one run of the Handler on a multiplexed connection, and is that Handler's context.
// For a job it lasts until the server has stored the reply.
type slotTask struct {
	context.Context
	cancel context.CancelCauseFunc
	// watched means that the Handler has looked at its context, so its end may have cut the reply short.
	watched atomic.Bool

	m     *multiplexer
	label delivery.Label // zero unless it is a job
	began time.Time

	// The rest is guarded by m.mu.
	id        uint64 // zero while it is detached
	withdrawn bool   // the broker has stopped it, or has passed it on
	finished  bool
	reply     parts.Joined // the parts so far, unless they are sent as they come

	progress    delivery.Progress
	reported    time.Time   // when that was last sent, or zero if there is none
	reportTimer *time.Timer // set while a report waits
}

func (t *slotTask) isJob() bool { return t.label.Number > 0 }

func (t *slotTask) Done() <-chan struct{} {
	t.watched.Store(true)
	return t.Context.Done()
}

func (t *slotTask) Err() error {
	err := t.Context.Err()
	if err != nil {
		t.watched.Store(true)
	}
	return err
}

func (t *slotTask) Value(key any) any {
	switch {
	case key == partSenderKey{}, key == delivery.RunningKey{} && t.isJob():
		return t
	}
	return t.Context.Value(key)
}

func (t *slotTask) withdraw(cause error) {
	t.withdrawn = true
	t.cancel(cause)
}

// Command implements multiplex.Receiver.
func (m *multiplexer) Command(c *multiplex.Command) error {
	handle := m.handle
	if m.cfg.MaxRequest > 0 && frame.Size(c.Frames) > m.cfg.MaxRequest {
		handle = m.refuse
	}
	return m.take(c, handle)
}

// Limit implements multiplex.Receiver.
func (m *multiplexer) Limit(*multiplex.Command) int { return messageLimit(m.cfg.MaxRequest) }

// TooLarge implements multiplex.Receiver.
func (m *multiplexer) TooLarge(head *multiplex.Command, _ *transport.TooLargeError) error {
	return m.take(head, m.refuse)
}

func (m *multiplexer) take(c *multiplex.Command, handle Handler) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.accepted {
		m.accepted = true
		m.noteConnected(m.broker)
	}
	switch t := m.attached[c.ID]; {
	case c.Kind == multiplex.Request || c.Kind == multiplex.Run:
		return m.start(c, handle)
	case t == nil:
	case c.Kind == multiplex.Stop:
		t.withdraw(ErrWithdrawn)
	case c.Kind == multiplex.Resume:
		m.resume(t)
	case c.Kind == multiplex.Release && t.finished:
		delete(m.attached, c.ID)
		m.changed.Broadcast()
	}
	return nil
}

// start runs the Handler for a request, or hands that back if it has crossed a fall in the slots.
func (m *multiplexer) start(c *multiplex.Command, handle Handler) (err error) {
	if m.stop.Err() != nil || m.sessions+m.running >= m.cfg.Concurrency {
		m.link.Add(multiplex.NewFailed(c.ID, delivery.ErrWorkerLeft))
		return nil
	}
	t := &slotTask{m: m, id: c.ID}
	if c.Kind == multiplex.Run {
		if t.label, err = c.ParseLabel(); err != nil {
			return err
		}
		t.began = time.Now()
	}
	t.Context, t.cancel = context.WithCancelCause(m.work)
	m.attached[c.ID] = t
	m.running++
	go t.run(handle, parts.Padded(c.Frames))
	return nil
}

func (t *slotTask) run(handle Handler, request [][]byte) {
	defer t.cancel(nil)
	reply, err := handle(t, request)
	if err != nil && !t.isJob() {
		backoff.Sleep(t.Context, failurePause)
	}
	// It is kept, and the Handler may use its memory again.
	reply = frame.Clone(parts.Padded(reply))
	m := t.m
	m.mu.Lock()
	link := m.link
	logged := t.finish(reply, err)
	m.mu.Unlock()
	if logged != nil {
		m.log.Error("request failed", "error", logged)
	}
	if link != nil {
		link.Flush()
	}
}

// finish frees the task's slot, and queues its outcome. It returns an error that is to be logged.
func (t *slotTask) finish(reply [][]byte, err error) (logged error) {
	m := t.m
	m.running--
	t.finished = true
	t.reply.Finish(reply, transport.MaxMessage)
	var failure error
	switch {
	case m.work.Err() != nil: // whatever it returned, it was not let finish
		failure = delivery.ErrWorkerLeft
	case t.withdrawn && (t.watched.Load() || err != nil || !t.isJob()):
		failure = delivery.ErrWithdrawn
	case err != nil && m.stop.Err() != nil:
		failure, logged = delivery.ErrWorkerLeft, err
	case err != nil:
		failure, logged = delivery.ErrWorkerLost, err
	case t.reply.Over || frame.Size(reply) > transport.MaxMessage:
		failure = delivery.ErrTooLarge
	}
	switch {
	case t.id == 0 && (failure != nil || t.withdrawn):
		delete(m.detached, t)
	case t.id == 0: // it is delivered once it has been claimed
	case failure != nil:
		delete(m.attached, t.id)
		m.link.Add(multiplex.NewFailed(t.id, failure))
	default:
		m.sendReply(t)
	}
	if t.id == 0 || m.stop.Err() != nil {
		m.useFreeSlots()
	}
	return logged
}

// sendReply queues the reply of an attached task. The caller holds mu.
func (m *multiplexer) sendReply(t *slotTask) {
	m.link.Add(&multiplex.Command{Kind: multiplex.Reply, ID: t.id, Frames: t.reply.Frames})
	if !t.isJob() {
		delete(m.attached, t.id)
	}
}

// sendPart keeps the parts of a job's reply, since all of that may have to be sent again.
func (t *slotTask) sendPart(ctx context.Context, part [][]byte) error {
	m := t.m
	m.mu.Lock()
	link := m.link
	m.mu.Unlock()
	streams := !t.isJob() && m.route.version == wire.V02
	if streams && link != nil {
		link.AwaitRoom(ctx)
		defer link.Flush()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case t.finished:
		return errReturned
	case ctx.Err() != nil:
		return ctx.Err()
	case t.withdrawn && streams:
		return t.Err()
	case streams:
		m.link.Add(&multiplex.Command{Kind: multiplex.Part, ID: t.id, Frames: part})
	default:
		t.reply.Add(part, transport.MaxMessage)
	}
	return nil
}

// Label implements delivery.Running.
func (t *slotTask) Label() delivery.Label { return t.label }

// Report implements delivery.Running. Of reports that follow closely, it sends the last.
func (t *slotTask) Report(p delivery.Progress) {
	t.m.mu.Lock()
	defer t.m.mu.Unlock()
	switch t.progress = p; {
	case t.reportTimer != nil:
	case time.Since(t.reported) >= progressInterval:
		t.sendProgress()
	default:
		t.reportTimer = time.AfterFunc(progressInterval-time.Since(t.reported), t.reportLate)
	}
}

func (t *slotTask) reportLate() {
	t.m.mu.Lock()
	defer t.m.mu.Unlock()
	t.reportTimer = nil
	t.sendProgress()
}

func (t *slotTask) sendProgress() {
	// Behind a broker that does not read, reports would pile up.
	if t.reported = time.Now(); t.id != 0 && !t.finished && t.m.link.UnsentSmall() < multiplex.Window {
		t.m.link.Add(multiplex.NewProgress(t.id, t.progress))
		t.m.link.FlushSoon()
	}
}
