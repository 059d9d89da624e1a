package tsp

import (
	"bytes"
	"context"
	"slices"
	"sync"
)

const (
	// maxInFlight is how many messages a Client has in flight before further calls are
	// queued.
	maxInFlight = 4
	// maxMergedSize is the size above which a call is always sent by itself, because a
	// batch would save little.
	maxMergedSize = 32 << 10
)

// A merger combines concurrent calls into batches. While fewer than maxInFlight
// messages are in flight, it sends each call at once. Otherwise it queues the call, and
// sends all queued calls as one batch as soon as a message is answered. No call waits
// for a timer.
type merger struct {
	client   *Client
	mu       sync.Mutex
	inFlight int // messages
	queue    []*queuedCall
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
	if m.inFlight < maxInFlight {
		m.inFlight++
		m.mu.Unlock()
		reply, err := m.client.send(ctx, request)
		if queued := m.takeQueued(); queued != nil {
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

// takeQueued is called when a message has been answered. It returns the queued calls
// whose callers still wait, which are to be sent in that message's place. If there are
// none, it counts one message fewer in flight and returns nil.
func (m *merger) takeQueued() []*queuedCall {
	m.mu.Lock()
	defer m.mu.Unlock()
	queued := slices.DeleteFunc(m.queue, func(q *queuedCall) bool { return q.ctx.Err() != nil })
	m.queue = nil
	if len(queued) == 0 {
		m.inFlight--
		return nil
	}
	return queued
}

func (m *merger) sendQueued(queued []*queuedCall) {
	for ; queued != nil; queued = m.takeQueued() {
		calls := make([]call, len(queued))
		for i, q := range queued {
			calls[i] = q.request
		}
		// The batch must not end with the context of any one caller. The Client's
		// timeout and Disconnect still end it.
		replies, err := m.client.sendAll(context.Background(), extended, calls, 0)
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
