package mdp

import (
	"bytes"
	"context"
	"errors"

	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

type taskKey struct{}

// SendPart sends a partial reply, from within a Handler and with its context.
// What the Handler returns is the final one. It waits while the broker is not
// reading. A Worker that speaks V01 instead puts the part's frames before its reply.
func SendPart(ctx context.Context, part ...[]byte) error {
	t, ok := ctx.Value(taskKey{}).(*task)
	if !ok {
		return errors.New("SendPart needs the context of a Handler")
	}
	copied := make([][]byte, len(part))
	for i, f := range part {
		copied[i] = bytes.Clone(f)
	}
	select {
	case <-t.done:
		return errors.New("the Handler has returned")
	default:
	}
	select {
	case t.parts <- parts.Padded(copied):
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
