package mdp

import (
	"context"
	"errors"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A partSender is a run of the Handler, and is in its context.
type partSender interface {
	// sendPart may keep the part.
	sendPart(ctx context.Context, part [][]byte) error
}

type partSenderKey struct{}

var errReturned = errors.New("the Handler has returned")

// SendPart sends a partial reply, from within a Handler and with its context.
// What the Handler returns is the final one. It waits while the broker is not
// reading. A Worker that speaks V01 instead puts the part's frames before its reply, and
// so does a multiplexed one for a job.
func SendPart(ctx context.Context, part ...[]byte) error {
	t, ok := ctx.Value(partSenderKey{}).(partSender)
	if !ok {
		return errors.New("SendPart needs the context of a Handler")
	}
	return t.sendPart(ctx, frame.Clone(parts.Padded(part)))
}

func (t *task) sendPart(ctx context.Context, part [][]byte) error {
	select {
	case <-t.done:
		return errReturned
	default:
	}
	select {
	case t.parts <- part:
		t.wake()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// deliverParts reports whether all that are waiting have gone.
func (c *session) deliverParts(t *task) (bool, error) {
	for range cap(t.parts) {
		if len(t.parts) == 0 {
			break
		}
		if c.route.version == wire.V01 {
			t.joined = append(t.joined, <-t.parts...)
		} else if c.conn.Backlog() >= maxBacklog {
			return false, nil
		} else if err := c.send(wire.Message{Kind: wire.ReplyPart, Address: t.address, Body: <-t.parts}); err != nil {
			return false, err
		}
	}
	return len(t.parts) == 0, nil
}
