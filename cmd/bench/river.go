package main

import (
	"context"
	"encoding/base64"
	"log/slog"
	"os"
	"runtime"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

const (
	riverWorkers       = 2000
	riverFetchCooldown = time.Millisecond
)

// riverConnections is the size of the pool. One for each client is slower, as they compete for the cores.
var riverConnections = min(4*runtime.NumCPU(), queueClients)

var riverLogger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))

// riverArgs is a job. River stores it as JSON, so its body is text.
type riverArgs struct {
	Body string `json:"body"`
}

func (riverArgs) Kind() string { return "nothing" }

// A riverQueue is River on PostgreSQL.
type riverQueue struct {
	site *site
	pool *pgxpool.Pool
	// inserter keeps the default cooldown, which also limits how often an insert sends a NOTIFY.
	inserter *river.Client[pgx.Tx]
}

func startRiver(ctx context.Context, s *site) (queue, error) {
	pool, err := s.startPostgres(ctx, riverConnections)
	if err != nil {
		return nil, err
	}
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: riverLogger})
	if err != nil {
		return nil, err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return nil, err
	}
	inserter, err := river.NewClient(riverpgxv5.New(pool), &river.Config{Logger: riverLogger})
	return riverQueue{s, pool, inserter}, err
}

func (q riverQueue) submitter() load.Step {
	args := riverArgs{Body: base64.StdEncoding.EncodeToString(load.Body(queueJobSize))[:queueJobSize]}
	return func(ctx context.Context) error {
		_, err := q.inserter.Insert(ctx, args, nil)
		return err
	}
}

func (q riverQueue) prepareWorkers(ctx context.Context, handled func()) (func() error, error) {
	// This gives the planner the statistics that autovacuum would have gathered on an older server.
	if _, err := q.pool.Exec(ctx, "VACUUM ANALYZE river_job"); err != nil {
		return nil, err
	}
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(context.Context, *river.Job[riverArgs]) error {
		handled()
		return nil
	}))
	client, err := river.NewClient(riverpgxv5.New(q.pool), &river.Config{
		Queues:        map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: riverWorkers}},
		FetchCooldown: riverFetchCooldown, Workers: workers, Logger: riverLogger,
	})
	if err != nil {
		return nil, err
	}
	q.site.onClose(func() { _ = client.Stop(context.Background()) }) // it fails only if its context ends
	return func() error { return client.Start(context.WithoutCancel(ctx)) }, nil
}

// running looks at the newest end of River's index for fetching, where the last jobs are.
func (q riverQueue) running(ctx context.Context) (bool, error) {
	found, err := q.pool.Exec(ctx, `SELECT id FROM river_job WHERE state = 'running'
		ORDER BY queue DESC, priority DESC, scheduled_at DESC, id DESC LIMIT 1`)
	return found.RowsAffected() > 0, err
}

func (q riverQueue) count(ctx context.Context) (n jobCounts, err error) {
	err = q.pool.QueryRow(ctx, "SELECT count(*), count(*) FILTER (WHERE state = 'completed') FROM river_job").Scan(&n.all, &n.completed)
	return n, err
}
