package main

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/backoff"
)

const (
	queueJobs    = 51_200
	queueJobSize = 256
	queueClients = 64
	// queueTimeout ends a run in which a job was lost.
	queueTimeout = 10 * time.Minute
)

// A queueDriver starts a server, and connects to it. Closing the site stops both, and the workers.
type queueDriver func(ctx context.Context, s *site) (queue, error)

// A queue is a running job queue.
type queue interface {
	// submitter returns a Step that submits one job.
	submitter() load.Step
	// prepareWorkers does what is not to be timed. The workers do not run before start
	// is called, and do nothing with a job but call handled.
	prepareWorkers(ctx context.Context, handled func()) (start func() error, err error)
	// running reports whether a job that was handed to a worker still lacks a stored
	// outcome. It is timed, so it must be cheap.
	running(ctx context.Context) (bool, error)
	// count asks the server for its jobs. It may be slow.
	count(ctx context.Context) (jobCounts, error)
}

type jobCounts struct{ all, completed int64 }

// measureQueue fills a new queue and, if told to, drains it.
func measureQueue(ctx context.Context, start queueDriver, drain bool) (queueRates, error) {
	s, err := newSite()
	if err != nil {
		return nil, err
	}
	defer s.close()
	ctx, cancel := context.WithTimeout(ctx, queueTimeout)
	defer cancel()
	q, err := start(ctx, s)
	if err != nil {
		return nil, err
	}
	syscall.Sync() // setting up leaves no work to the run
	submitted, err := load.Run(ctx, load.Plan{Jobs: queueJobs}, load.Clients(queueClients, q.submitter))
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, fmt.Errorf("submit: %w", err)
	}
	if err := checkCounts(ctx, q, jobCounts{all: queueJobs}); err != nil {
		return nil, fmt.Errorf("after the submits: %w", err)
	}
	rates := queueRates{submitRow: submitted.Rate()}
	if !drain {
		return rates, nil
	}
	elapsed, err := timeDrain(ctx, q)
	if err != nil {
		return nil, fmt.Errorf("drain: %w", err)
	}
	rates[drainRow] = queueJobs / elapsed.Seconds()
	return rates, nil
}

// timeDrain returns the time from starting the workers until every job is stored as completed.
// It asks the server nothing until the last handler has run, so that asking slows no system down.
func timeDrain(ctx context.Context, q queue) (time.Duration, error) {
	var handled atomic.Int64
	allHandled := make(chan struct{})
	startWorkers, err := q.prepareWorkers(ctx, func() {
		if handled.Add(1) == queueJobs {
			close(allHandled)
		}
	})
	if err != nil {
		return 0, err
	}
	began := time.Now()
	if err := startWorkers(); err != nil {
		return 0, err
	}
	select {
	case <-allHandled:
	case <-ctx.Done():
		return 0, fmt.Errorf("only %d of %d jobs were handled: %w", handled.Load(), queueJobs, ctx.Err())
	}
	backoff.Poll(ctx, 5*time.Millisecond, func() bool {
		var running bool
		running, err = q.running(ctx)
		return err != nil || !running
	})
	elapsed := time.Since(began)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return 0, err
	}
	if err := checkCounts(ctx, q, jobCounts{all: queueJobs, completed: queueJobs}); err != nil {
		return 0, err
	}
	if n := handled.Load(); n != queueJobs {
		return 0, fmt.Errorf("the handlers ran %d times for %d jobs", n, queueJobs)
	}
	return elapsed, nil
}

func checkCounts(ctx context.Context, q queue, want jobCounts) error {
	got, err := q.count(ctx)
	if err == nil && got != want {
		return fmt.Errorf("the server has %d jobs with %d completed, and should have %d with %d completed", got.all, got.completed, want.all, want.completed)
	}
	return err
}
