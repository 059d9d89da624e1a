package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
)

const (
	// maxHold bounds how long a client that has left unnoticed can take up a place.
	maxHold = time.Hour
	// briefHold is for waiters past Config.MaxWaiters. They take turns on the
	// remaining connections, without spinning.
	briefHold = 100 * time.Millisecond
)

// waiters is titanic.wait. A waiter is listed before its job is looked up, so an
// outcome cannot slip in between.
type waiters struct {
	services *Services
	inbox    *mailbox.Mailbox[func()]
	byJob    map[jobID][]*waiter
	count    int
	stopping bool
}

type waiter struct {
	call  Call
	index int // in its job's list, or -1 once it is released
	// These are nil until the job is known to be unfinished.
	timer         *time.Timer
	unwatchClient func() bool
}

func (ws *waiters) wait(frames [][]byte, call Call) {
	id, hold, err := parseWait(frames)
	if err != nil {
		call.Answer(rejection(err))
	} else {
		ws.hold(id, hold, call)
	}
}

// hold answers a call when its job has an outcome, or the time is up.
func (ws *waiters) hold(id jobID, hold time.Duration, call Call) {
	if hold == 0 || ws.stopping {
		ws.services.poll(id, smallReply, call)
		return
	}
	if ws.count >= ws.services.cfg.MaxWaiters() {
		hold = min(hold, briefHold)
	}
	w := &waiter{call: call, index: len(ws.byJob[id])}
	ws.byJob[id] = append(ws.byJob[id], w)
	ws.count++
	ws.lookUp(id, func(f lookup) {
		if !f.pending {
			ws.release(id, w, f)
		} else if w.index >= 0 {
			giveUp := func() { ws.inbox.Put(func() { ws.release(id, w, f) }) }
			w.timer, w.unwatchClient = time.AfterFunc(hold, giveUp), context.AfterFunc(call.Context(), giveUp)
		}
	})
}

// lookUp finds a job and calls then from the waiters' inbox. Once the services have
// stopped, then is not called.
func (ws *waiters) lookUp(id jobID, then func(lookup)) {
	if ws.services.remote == nil {
		then(ws.services.find(id, smallReply))
		return
	}
	ws.services.read(func() {
		f := ws.services.find(id, smallReply)
		ws.inbox.Put(func() { then(f) })
	})
}

func parseWait(frames [][]byte) (jobID, time.Duration, error) {
	if len(frames) != 2 {
		return jobID{}, 0, fmt.Errorf("want two frames, a UUID and milliseconds, not %d", len(frames))
	}
	hold, err := parseHold(frames[1])
	if err != nil {
		return jobID{}, 0, err
	}
	id, err := onlyID(frames[:1])
	return id, hold, err
}

func parseHold(text []byte) (time.Duration, error) {
	ms, err := strconv.ParseUint(string(text), 10, 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("malformed time %.32q: want milliseconds in decimal", text)
	}
	return time.Duration(min(ms, uint64(maxHold.Milliseconds()))) * time.Millisecond, nil
}

func (ws *waiters) release(id jobID, w *waiter, f lookup) {
	if w.index < 0 {
		return
	}
	if held, last := ws.byJob[id], len(ws.byJob[id])-1; last == 0 {
		delete(ws.byJob, id)
	} else {
		held[w.index], held[last].index = held[last], w.index
		held[last], ws.byJob[id] = nil, held[:last]
	}
	w.index = -1
	if ws.count--; w.timer != nil {
		w.timer.Stop()
		w.unwatchClient()
	}
	ws.services.deliver(id, f, w.call)
}

func (ws *waiters) releaseAll() {
	ws.stopping = true
	for id, held := range ws.byJob {
		for _, w := range slices.Clone(held) {
			ws.release(id, w, lookup{reply: proto.Pending.With()})
		}
	}
}

// notice takes the changes that the store has made. It must not block.
func (ws *waiters) notice(event store.Event) {
	var ended []jobID
	for _, job := range event.Jobs {
		if !job.State.Pending() {
			ended = append(ended, job.ID)
		}
	}
	if len(ended) > 0 {
		ws.inbox.Put(func() { ws.wake(ended) })
	}
}

func (ws *waiters) wake(ended []jobID) {
	for _, id := range ended {
		if len(ws.byJob[id]) == 0 {
			continue
		}
		held := slices.Clone(ws.byJob[id]) // one that comes later must not get an earlier answer
		ws.lookUp(id, func(f lookup) {
			for i := 0; i < len(held) && !f.pending; i++ {
				ws.release(id, held[i], f)
			}
		})
	}
}
