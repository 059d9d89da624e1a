package main

import (
	"context"
	"time"

	"github.com/hibiken/asynq"
	"github.com/redis/go-redis/v9"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

const (
	asynqConcurrency = 256
	asynqQueueName   = "default"
	// asynqActiveKey is the list of the jobs that workers have.
	asynqActiveKey = "asynq:{" + asynqQueueName + "}:active"
)

// An asynqQueue is asynq on a Redis that syncs before every acknowledgement.
type asynqQueue struct {
	site   *site
	redis  redis.UniversalClient
	client *asynq.Client
}

func startAsynq(way redisWay) queueDriver {
	return func(_ context.Context, s *site) (queue, error) {
		err := s.startRedis()
		if err != nil {
			return nil, err
		}
		// No worker waits for a connection, and neither do asynq's own goroutines.
		pool := redis.NewClient(&redis.Options{Addr: s.address(), PoolSize: asynqConcurrency + 16, MinIdleConns: queueClients})
		s.onClose(func() { _ = pool.Close() }) // the run is over
		var commands redis.UniversalClient = pool
		if way == autoPipelined {
			if commands, err = pool.AutoPipeline(); err != nil {
				return nil, err
			}
		}
		return asynqQueue{s, commands, asynq.NewClientFromRedisClient(commands)}, nil
	}
}

func (q asynqQueue) submitter() load.Step {
	// Without a retention, asynq would delete a completed job, which the other systems keep.
	task := asynq.NewTask("nothing", load.Body(queueJobSize), asynq.Retention(time.Hour))
	return func(ctx context.Context) error {
		_, err := q.client.EnqueueContext(ctx, task)
		return err
	}
}

func (q asynqQueue) prepareWorkers(_ context.Context, handled func()) (func() error, error) {
	server := asynq.NewServerFromRedisClient(q.redis, asynq.Config{Concurrency: asynqConcurrency, LogLevel: asynq.WarnLevel})
	q.site.onClose(server.Shutdown)
	handler := asynq.HandlerFunc(func(context.Context, *asynq.Task) error {
		handled()
		return nil
	})
	return func() error { return server.Start(handler) }, nil
}

// running reads one key, where the Inspector would also sample the queue's memory.
func (q asynqQueue) running(ctx context.Context) (bool, error) {
	n, err := q.redis.LLen(ctx, asynqActiveKey).Result()
	return n > 0, err
}

func (q asynqQueue) count(context.Context) (jobCounts, error) {
	info, err := asynq.NewInspectorFromRedisClient(q.redis).GetQueueInfo(asynqQueueName)
	if err != nil {
		return jobCounts{}, err
	}
	return jobCounts{all: int64(info.Size), completed: int64(info.Completed)}, nil
}
