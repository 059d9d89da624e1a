package tsp

import (
	"bytes"
	"context"
	"slices"
	"sync"
)

const (
	// lanes is how many messages a Client has in flight before calls queue up.
	lanes = 4
	// maxMerged is the size above which a call gains nothing from company.
	maxMerged = 32 << 10
)

// A merger sends a call at once while a lane is free. Calls that find none go
// together, as soon as one is. No timer is involved.
type merger struct {
	client *Client
	mu     sync.Mutex
	busy   int // lanes
	queue  []*queuedCall
}

type queuedCall struct {
	ctx     context.Context
	request call
	done    chan struct{}
	reply   [][]byte
	err     error
}

func (m *merger) call(ctx context.Context, request call) ([][]byte, error) {
	m.mu.Lock()
	if m.busy < lanes {
		m.busy++
		m.mu.Unlock()
		reply, err := m.client.send(ctx, request)
		if queued := m.takeOrLeave(); queued != nil {
			go m.sendQueued(queued)
		}
		return reply, err
	}
	// The caller may give up and reuse its buffers before the call is sent.
	q := &queuedCall{ctx: ctx, request: make(call, len(request)), done: make(chan struct{})}
	for i, f := range request {
		q.request[i] = bytes.Clone(f)
	}
	m.queue = append(m.queue, q)
	m.mu.Unlock()
	select {
	case <-q.done:
		return q.reply, q.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// takeOrLeave returns the queued calls that are still wanted, or frees the lane.
func (m *merger) takeOrLeave() []*queuedCall {
	m.mu.Lock()
	defer m.mu.Unlock()
	queued := slices.DeleteFunc(m.queue, func(q *queuedCall) bool { return q.ctx.Err() != nil })
	m.queue = nil
	if len(queued) == 0 {
		m.busy--
		return nil
	}
	return queued
}

func (m *merger) sendQueued(queued []*queuedCall) {
	for ; queued != nil; queued = m.takeOrLeave() {
		calls := make([]call, len(queued))
		for i, q := range queued {
			calls[i] = q.request
		}
		// No one caller may cancel for all. Timeouts and Disconnect bound this.
		replies, err := m.client.sendAll(context.Background(), extended, calls)
		for i, q := range queued {
			if i < len(replies) {
				q.reply = replies[i]
			} else {
				q.err = err
			}
			close(q.done)
		}
	}
}
