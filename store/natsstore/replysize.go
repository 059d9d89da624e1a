package natsstore

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// ReplyUpTo implements store.ReplySizer. It goes by this node's index, so a reply
// that has not reached the index yet is fetched before its size is known.
func (s *Store) ReplyUpTo(id uuid.UUID, limit int) (store.Job, [][]byte, error) {
	if known := s.index.get(id); known.State == store.Done && int(known.size) > limit {
		return known.Job, nil, &store.LargeReplyError{Size: int(known.size)}
	}
	return s.Reply(id)
}
