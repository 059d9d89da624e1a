package service

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
)

const (
	// replyBudget ends a batch early, before its polls gather more than this.
	replyBudget = 4 << 20
	// smallBatch is how much its polls may gather without a reservation.
	smallBatch = 128 << 10
	// ackSize is the size of the reply to a submit, when packed.
	ackSize = 47
	// The polls of a store.Shared go together: few at first, since their replies may be large.
	firstPolls, mostPolls = 8, 64
)

// A batch is one call of titanic.batch. All its changes go to the store together,
// so they cost one sync. Its polls see the jobs as they were before.
type batch struct {
	*Services
	call    Call
	calls   [][][]byte
	changes []store.Change
	replies [][][]byte // to the calls so far; nil where a change is awaited

	hasDependents bool // some change submits a job with dependencies
	hasRetry      bool

	gathered int      // bytes of the replies so far
	allowed  int      // bytes of replies for which there is memory
	ahead    []lookup // for the next polls, made side by side with an earlier one
	together int      // how many lookups to make side by side the next time
}

func (s *Services) batch(frames [][]byte, call Call) {
	calls, err := s.unpack(frames)
	if err != nil {
		call.Answer(rejection(err))
		return
	}
	b := &batch{
		Services: s, call: call, calls: calls, allowed: smallBatch, together: firstPolls,
		changes: make([]store.Change, 0, len(calls)), replies: make([][][]byte, 0, len(calls)),
	}
	if slices.ContainsFunc(calls, isPoll) {
		s.read(b.run)
	} else {
		b.run()
	}
}

func isPoll(call [][]byte) bool { return string(call[0]) == proto.Reply }

// run goes through the remaining calls. It runs again after it has had to reserve.
func (b *batch) run() {
	for len(b.replies) < len(b.calls) && b.gathered < replyBudget {
		next := b.calls[len(b.replies)]
		if !isPoll(next) {
			b.addChange(next[0], next[1:])
			continue
		}
		f := b.nextPoll()
		switch {
		case f.reply != nil:
			b.replies, b.gathered = append(b.replies, f.reply), b.gathered+frame.Size(f.reply)
		case b.allowed >= replyBudget && b.gathered > 0:
			b.commit() // the client sends the rest again
			return
		default:
			b.allowed, b.ahead = max(replyBudget, b.gathered+f.size), nil
			b.call.Reserve(b.allowed, func() { post(b.batches, b.call, func() { b.read(b.run) }) })
			return
		}
	}
	b.commit()
}

func (b *batch) addChange(name []byte, request [][]byte) {
	var reply [][]byte
	if parse := b.parsers[string(name)]; parse == nil {
		reply = rejection(fmt.Errorf("a batch cannot call %.64q", name))
	} else if change, err := parse(request); err != nil {
		reply = rejection(err)
	} else {
		b.changes, b.hasDependents = append(b.changes, change), b.hasDependents || store.ScopeOf(change).After != ""
		b.hasRetry = b.hasRetry || string(name) == proto.Retry
	}
	b.replies = append(b.replies, reply)
}

// nextPoll makes the next call, which is a poll, within what the batch may still gather.
func (b *batch) nextPoll() lookup {
	room := b.allowed - b.gathered
	if b.remote != nil && len(b.ahead) == 0 {
		b.pollAhead(room / b.together)
	}
	if len(b.ahead) > 0 {
		f := b.ahead[0]
		if b.ahead = b.ahead[1:]; f.reply != nil || f.size > room {
			return f
		}
	}
	return b.findFor(b.calls[len(b.replies)], room)
}

// pollAhead makes some of the next polls side by side, each within a limit.
func (b *batch) pollAhead(limit int) {
	found, started := make([]lookup, b.together), 0
	var polls sync.WaitGroup
	for _, call := range b.calls[len(b.replies):] {
		if started == len(found) {
			break
		}
		if isPoll(call) {
			f := &found[started]
			started++
			polls.Go(func() { *f = b.findFor(call, limit) })
		}
	}
	polls.Wait()
	b.ahead, b.together = found[:started], min(2*b.together, mostPolls)
}

func (b *batch) findFor(poll [][]byte, limit int) lookup {
	id, err := onlyID(poll[1:])
	if err != nil {
		return lookup{reply: rejection(err)}
	}
	return b.find(id, limit)
}

func (b *batch) commit() {
	answer := b.answer
	if b.hasRetry {
		answer = func(results []store.Result) { b.cfg.AfterRevivals(func() { b.answer(results) }) }
	}
	switch {
	case len(b.changes) == 0:
		b.answer(nil)
	case b.hasDependents:
		applyGraph(b.cfg.Store, b.changes, answer)
	default:
		b.cfg.Store.Apply(b.changes, answer)
	}
}

func (b *batch) answer(results []store.Result) {
	packed, changes := make([]byte, 0, len(b.replies)*ackSize+b.gathered), b.changes
	for _, reply := range b.replies {
		if reply == nil {
			reply = acknowledge(changes[0], results[0])
			changes, results = changes[1:], results[1:]
		}
		packed = proto.Pack(packed, reply)
	}
	b.call.Answer(proto.OK.With(packed))
}

func (s *Services) unpack(frames [][]byte) ([][][]byte, error) {
	if len(frames) != 1 || len(frames[0]) == 0 {
		return nil, errors.New("want one frame of packed calls")
	}
	if limit := proto.BatchLimit(s.cfg.MaxMessage); len(frames[0]) > limit {
		return nil, fmt.Errorf("the batch is too large: %d bytes, and the limit is %d", len(frames[0]), limit)
	}
	return proto.Unpack(frames[0])
}
