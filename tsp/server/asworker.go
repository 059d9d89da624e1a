package server

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

// maxReplyMemory bounds the large replies between the store and the outside brokers.
const maxReplyMemory = 32 << 20

// A workerCall carries a service's messages to the goroutine of its mdp.Handler.
// The service sends at most one at a time, so it never blocks.
type workerCall struct {
	ctx          context.Context
	reservations chan reservation
	answered     chan [][]byte
}

type reservation struct {
	size    int64
	proceed func()
}

func (c workerCall) Context() context.Context { return c.ctx }
func (c workerCall) Answer(reply [][]byte)    { c.answered <- reply }

func (c workerCall) Reserve(size int, proceed func()) {
	c.reservations <- reservation{min(int64(size), maxReplyMemory), proceed}
}

// asWorker makes an MDP worker's Handler of a service. What it reserves is released
// with its context, which lasts until a large reply has left.
func asWorker(handle service.Handler, memory *semaphore.Weighted) mdp.Handler {
	return func(ctx context.Context, request [][]byte) ([][]byte, error) {
		call := workerCall{ctx, make(chan reservation, 1), make(chan [][]byte, 1)}
		handle(request, call)
		var held int64
		defer func() {
			if held > 0 {
				context.AfterFunc(ctx, func() { memory.Release(held) })
			}
		}()
		for {
			select {
			case reply := <-call.answered:
				return reply, nil
			case r := <-call.reservations:
				memory.Release(held)
				held = 0
				if err := memory.Acquire(ctx, r.size); err != nil {
					return nil, err
				}
				held = r.size
				r.proceed()
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
	}
}
