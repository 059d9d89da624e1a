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
	// minBatchLimit is what a batch may weigh however low MaxMessage is.
	minBatchLimit = 16 << 20
	// replyBudget ends a batch early, once its polls have gathered this much.
	replyBudget = 4 << 20
	// ackSize is that of a submit's reply, packed.
	ackSize = 47
	// The polls of a store.Shared go together: few at first, since their replies may be large.
	firstPolls, mostPolls = 8, 64
)

// batch is titanic.batch. All its changes go to the store together, so they
// cost one sync. Its polls see the jobs as they were before.
func (s *Services) batch(frames [][]byte, answer func([][]byte)) {
	calls, err := s.unpack(frames)
	if err != nil {
		answer(rejection(err))
		return
	}
	if s.remote != nil && slices.ContainsFunc(calls, isPoll) {
		s.read(func() { s.runBatch(calls, answer) })
	} else {
		s.runBatch(calls, answer)
	}
}

func isPoll(call [][]byte) bool { return string(call[0]) == proto.Reply }

// poll answers the first call, which is a poll, and perhaps up to so many more of the polls.
func (s *Services) poll(calls [][][]byte, most int) [][][]byte {
	if s.remote == nil {
		return [][][]byte{s.reply(calls[0][1:])}
	}
	replies, started := make([][][]byte, most), 0
	var polls sync.WaitGroup
	for i := 0; i < len(calls) && started < most; i++ {
		if isPoll(calls[i]) {
			reply := &replies[started]
			started++
			polls.Go(func() { *reply = s.reply(calls[i][1:]) })
		}
	}
	polls.Wait()
	return replies[:started]
}

func (s *Services) runBatch(calls [][][]byte, answer func([][]byte)) {
	changes := make([]store.Change, 0, len(calls))
	replies := make([][][]byte, 0, len(calls)) // nil where a change is awaited
	var polled [][][]byte                      // ahead of replies
	for gathered, together := 0, firstPolls; len(replies) < len(calls) && gathered < replyBudget; {
		var reply [][]byte
		name, request := calls[len(replies)][0], calls[len(replies)][1:]
		if parse := s.parsers[string(name)]; string(name) == proto.Reply {
			if len(polled) == 0 {
				polled, together = s.poll(calls[len(replies):], together), min(2*together, mostPolls)
			}
			reply, polled = polled[0], polled[1:]
			gathered += frame.Size(reply)
		} else if parse == nil {
			reply = rejection(fmt.Errorf("a batch cannot call %.64q", name))
		} else if change, err := parse(request); err != nil {
			reply = rejection(err)
		} else {
			changes = append(changes, change)
		}
		replies = append(replies, reply)
	}
	finish := func(results []store.Result) {
		packed := make([]byte, 0, len(replies)*ackSize)
		for _, reply := range replies {
			if reply == nil {
				reply = acknowledge(changes[0], results[0])
				changes, results = changes[1:], results[1:]
			}
			packed = proto.Pack(packed, reply)
		}
		answer(proto.OK.With(packed))
	}
	if len(changes) == 0 {
		finish(nil)
	} else {
		s.cfg.Store.Apply(changes, finish)
	}
}

func (s *Services) unpack(frames [][]byte) ([][][]byte, error) {
	if len(frames) != 1 || len(frames[0]) == 0 {
		return nil, errors.New("want one frame of packed calls")
	}
	if limit := max(s.cfg.MaxMessage, minBatchLimit); len(frames[0]) > limit {
		return nil, fmt.Errorf("the batch is too large: %d bytes, and the limit is %d", len(frames[0]), limit)
	}
	return proto.Unpack(frames[0])
}
