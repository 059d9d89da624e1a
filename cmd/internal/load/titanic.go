package load

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/titanicmq/titanic/tsp"
)

// Body returns random bytes, which no file system or network can compress.
func Body(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

// ErrWrongEcho means that a worker's reply was not its job's request.
var ErrWrongEcho = errors.New("a reply differs from its request")

// Echo is the handler of a benchmark's workers.
func Echo(_ context.Context, request [][]byte) ([][]byte, error) { return request, nil }

// A Titanic makes the Steps that load one service, and remembers the jobs that they leave open.
type Titanic struct {
	Client  *tsp.Client
	Service string
	Size    int

	mu   sync.Mutex
	open [][]tsp.ID // in chunks, so that millions are never copied
}

const chunk = 10_000

// Submit returns a Step that submits the given number of jobs in one call.
func (t *Titanic) Submit(batch int) Step {
	body := Body(t.Size)
	if batch == 1 {
		return func(ctx context.Context) error {
			id, err := t.Client.Submit(ctx, t.Service, body)
			return t.keep(tsp.Result{ID: id, Err: err})
		}
	}
	jobs := slices.Repeat([]tsp.Job{{Service: t.Service, Request: [][]byte{body}}}, batch)
	return func(ctx context.Context) error { return t.keep(t.Client.SubmitBatch(ctx, jobs)...) }
}

func (t *Titanic) keep(results ...tsp.Result) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range results {
		if r.Err == nil {
			if len(t.open) == 0 || len(t.open[len(t.open)-1]) == chunk {
				t.open = append(t.open, make([]tsp.ID, 0, chunk))
			}
			t.open[len(t.open)-1] = append(t.open[len(t.open)-1], r.ID)
		} else if err == nil {
			err = r.Err
		}
	}
	return err
}

// Cycle returns a Step that submits a job, waits for its echo, and closes it.
func (t *Titanic) Cycle() Step {
	body := Body(t.Size)
	return func(ctx context.Context) error {
		Vary(body)
		reply, err := t.Client.Call(ctx, t.Service, body)
		if err == nil && (len(reply) != 1 || !bytes.Equal(reply[0], body)) {
			return ErrWrongEcho
		}
		return err
	}
}

// Vary changes a body, so that a stale echo cannot pass for the right one.
func Vary(body []byte) {
	for i := range body {
		body[i]++
		if body[i] != 0 {
			return
		}
	}
}

// Take returns the jobs left open so far, and forgets them.
func (t *Titanic) Take() []tsp.ID {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := slices.Concat(t.open...)
	t.open = nil
	return open
}

// CloseAll closes the jobs left open so far.
func (t *Titanic) CloseAll(ctx context.Context) error {
	for ids := range slices.Chunk(t.Take(), chunk) {
		for _, r := range t.Client.CloseBatch(ctx, ids) {
			if r.Err != nil {
				return fmt.Errorf("close the jobs of %q: %w", t.Service, r.Err)
			}
		}
	}
	return nil
}

// Clients returns n Steps.
func Clients(n int, step func() Step) []Step {
	steps := make([]Step, n)
	for i := range steps {
		steps[i] = step()
	}
	return steps
}
