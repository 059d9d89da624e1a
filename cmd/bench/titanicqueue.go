package main

import (
	"context"
	"errors"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/mdp"
)

const titanicConcurrency = 256

// A titanicQueue is one service, with one shared client and one worker.
type titanicQueue struct {
	site *site
	jobs *load.Titanic
}

func startTitanicQueue(_ context.Context, s *site) (queue, error) {
	if err := s.serve(); err != nil {
		return nil, err
	}
	jobs, err := s.titanic("nothing", queueJobSize)
	return titanicQueue{s, jobs}, err
}

func (q titanicQueue) submitter() load.Step { return q.jobs.Submit(1) }

func (q titanicQueue) prepareWorkers(ctx context.Context, handled func()) (func() error, error) {
	cfg := mdp.WorkerConfig{
		Brokers: []string{q.site.address()}, Service: q.jobs.Service, Concurrency: titanicConcurrency,
		Handler: func(context.Context, [][]byte) ([][]byte, error) {
			handled()
			return nil, nil
		},
	}
	return func() error { return q.site.work(ctx, cfg) }, nil
}

// running also counts pending jobs, because a job leaves both states only when its outcome is stored.
func (q titanicQueue) running(ctx context.Context) (bool, error) {
	n, err := q.total(ctx)
	return n.Running+n.Pending > 0, err
}

func (q titanicQueue) count(ctx context.Context) (jobCounts, error) {
	n, err := q.total(ctx)
	return jobCounts{all: n.Pending + n.Scheduled + n.Running + n.Done + n.Failed, completed: n.Done}, err
}

// total reads the store's counters through the admin socket.
func (q titanicQueue) total(ctx context.Context) (admin.Counts, error) {
	client, err := admin.Open(ctx, q.site.dir, "")
	if err != nil {
		return admin.Counts{}, err
	}
	status, err := client.Status(ctx, 1)
	return status.Total, errors.Join(err, client.Close())
}
