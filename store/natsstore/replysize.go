package natsstore

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// ReplyUpTo implements job.ReplySizer. It goes by this node's index, so a reply
// that has not reached the index yet is fetched before its size is known.
func (s *Store) ReplyUpTo(id uuid.UUID, limit int) (job.Job, [][]byte, error) {
	if known := s.index.get(id); known.State == job.Done && int(known.size) > limit {
		return known.Job, nil, &job.LargeReplyError{Size: int(known.size)}
	}
	return s.Reply(id)
}
