package service

import (
	"errors"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// smallReply is how much a call may read without a reservation.
const smallReply = 16 << 10

// A lookup is the result of looking up a job: a reply for its client, or the size
// of a reply that is too large to be read without a reservation.
type lookup struct {
	reply   [][]byte
	pending bool
	size    int // set instead of reply
}

// reply is titanic.reply.
func (s *Services) reply(frames [][]byte, call Call) {
	if id, err := onlyID(frames); err != nil {
		call.Answer(rejection(err))
	} else {
		s.poll(id, smallReply, call)
	}
}

// poll answers a call with a job's outcome. For a reply of more than limit bytes, it
// first reserves memory.
func (s *Services) poll(id jobID, limit int, call Call) {
	s.read(func() { s.deliver(id, s.find(id, limit), call) })
}

func (s *Services) deliver(id jobID, f lookup, call Call) {
	if f.reply != nil {
		call.Answer(f.reply)
		return
	}
	call.Reserve(f.size, func() { post(s.polls, call, func() { s.poll(id, f.size, call) }) })
}

// find reads no reply of more than limit bytes, if the store can tell.
func (s *Services) find(id jobID, limit int) lookup {
	job, body, err := s.readReply(id, limit)
	if large, ok := errors.AsType[*store.LargeReplyError](err); ok {
		return lookup{size: large.Size}
	}
	if err != nil && !errors.Is(err, store.ErrUnknown) && !errors.Is(err, store.ErrUnavailable) {
		s.cfg.Logger.Error("a reply cannot be read", "job", tsp.ID(id).String(), "error", err)
	}
	switch {
	case errors.Is(err, store.ErrDamaged):
		return lookup{reply: proto.Error.Because(proto.FailedPrefix + "its stored reply is damaged")}
	case err != nil:
		return lookup{reply: failure(err)}
	case job.State == store.Done:
		return lookup{reply: proto.OK.With(body...)}
	case job.State == store.Failed:
		return lookup{reply: proto.Error.Because(proto.FailedPrefix + job.Error)}
	}
	return lookup{reply: proto.Pending.With(), pending: true}
}

func (s *Services) readReply(id jobID, limit int) (store.Job, [][]byte, error) {
	if sizer, ok := s.cfg.Store.(store.ReplySizer); ok {
		return sizer.ReplyUpTo(id, limit)
	}
	return s.cfg.Store.Reply(id)
}
