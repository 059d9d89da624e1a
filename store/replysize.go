package store

import (
	"fmt"

	"github.com/google/uuid"
)

// A ReplySizer is a Store that knows a reply's size without reading it. A caller
// can then wait until it has the memory for a large one.
type ReplySizer interface {
	// ReplyUpTo is Reply, but fails with a *LargeReplyError if the reply, as it
	// is stored, has more than limit bytes.
	ReplyUpTo(id uuid.UUID, limit int) (Job, [][]byte, error)
}

// A LargeReplyError gives the limit with which ReplyUpTo would have read a reply.
type LargeReplyError struct{ Size int }

func (e *LargeReplyError) Error() string { return fmt.Sprintf("the reply takes %d bytes", e.Size) }
