package multiplexed

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/majordomo"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// errEnded stops the reading of a packet whose link has ended.
var errEnded = errors.New("the link has ended")

// Command implements multiplex.Receiver. It ignores the kinds that it does not know.
func (l *link) Command(c *multiplex.Command) (err error) {
	multiplex.Trace(l.Logger, "receive", c)
	switch c.Kind {
	case multiplex.Ping:
		l.answerPing(c)
	case multiplex.Goodbye:
		l.takeGoodbye(c)
	case multiplex.Credit:
		l.out.Credit(c)
		l.scheduleFlush()

	case multiplex.Request:
		l.call(c, nil)
	case multiplex.Release:
		l.release(c.ID)
	case multiplex.Watch:
		l.becomeDispatcher()
	case multiplex.Run, multiplex.Stop, multiplex.Resume, multiplex.Workers:
		err = l.dispatch(c)

	case multiplex.Ready:
		err = l.channel.Ready(c.Service, string(c.Frames[0]), int(min(c.Number, routing.MaxSlots)))
	case multiplex.Claim:
		err = l.claim(c)
	case multiplex.Part:
		l.channel.Part(c.ID, c.Frames)
	case multiplex.Reply:
		l.channel.Reply(c.ID, c.Frames)
	case multiplex.Failed:
		l.channel.Failed(c.ID, c.Cause())
	case multiplex.Progress:
		l.channel.Progress(c.ID, c.Progress())
	}
	if l.ended {
		return errEnded
	}
	return err
}

func (l *link) answerPing(c *multiplex.Command) {
	if c.Number > 0 {
		l.channel.ExpectPings(c.Duration())
	}
	if !l.Core.OnStandby() {
		l.send(&multiplex.Command{Kind: multiplex.Pong})
	}
}

func (l *link) takeGoodbye(c *multiplex.Command) {
	if l.end(); c.HasFlag() {
		l.channel.Leave(delivery.ErrWorkerMoved)
	} else {
		l.channel.Leave(delivery.ErrWorkerLeft)
	}
}

func (l *link) call(c *multiplex.Command, discarded *transport.TooLargeError) {
	if isPing := c.Service == wire.Ping; l.Admit(isPing) {
		majordomo.Call(l.Core, routing.Client{Peer: l.peer, CallID: c.ID, TakesParts: c.HasFlag()}, c.Service, c.Frames, discarded)
	} else if !isPing {
		l.Core.Drop(routing.DropPassive, l.peer, c.Frames)
	}
}

func (l *link) release(id uint64) {
	if l.relays == nil || !l.relays.release(id) {
		l.channel.ReleaseCall(id)
	}
	if l.out.HasInLane(id) {
		l.out.DropReply(id)
		l.scheduleFlush()
	}
}

func (l *link) claim(c *multiplex.Command) error {
	claim, err := c.Claim()
	if err != nil {
		return err
	}
	return l.channel.Claim(c.ID, claim)
}

// Limit implements multiplex.Receiver.
func (l *link) Limit(head *multiplex.Command) int {
	switch l.largeCallTo = ""; {
	case head.Kind == multiplex.Request:
		l.largeCallTo = head.Service
		return max(transport.Large, majordomo.CallLimit(l.Core, l.peer, head.Service, nil))
	case head.Kind != multiplex.Run:
		return max(transport.Large, l.channel.ReplyLimit(head.ID))
	case l.relays != nil:
		return transport.MaxMessage
	}
	return 0
}

// TooLarge implements multiplex.Receiver.
func (l *link) TooLarge(head *multiplex.Command, discarded *transport.TooLargeError) error {
	switch head.Kind {
	case multiplex.Request:
		l.call(head, discarded)
	case multiplex.Run:
		return fmt.Errorf("its RUN is refused: %w", discarded)
	default:
		l.channel.ReplyTooLarge(head.ID)
		return l.Command(head)
	}
	return nil
}
