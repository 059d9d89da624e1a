package main

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// A redisWay says how the commands that do not block are sent.
type redisWay int

const (
	pooled        redisWay = iota // each on a connection of its own
	autoPipelined                 // merged with those of other goroutines
)

type redisLists interface {
	redis.ListCmdable
	redis.GenericCmdable
}

func (s *site) startRedis() error {
	return s.start("redis-server", "--bind", "127.0.0.1", "--port", s.port, "--dir", s.dir, "--save", "", "--appendonly", "yes", "--appendfsync", "always")
}

// driveRedis uses reliable lists, the least work that survives a worker's crash.
func driveRedis(way redisWay) driver {
	return func(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
		err := s.startRedis()
		if err != nil {
			return nil, err
		}
		client := redis.NewClient(&redis.Options{Addr: s.address(), PoolSize: w.clients + workers + 2})
		s.onClose(func() { _ = client.Close() }) // the run is over
		var lists redisLists = client
		if way == autoPipelined {
			if lists, err = client.AutoPipeline(); err != nil {
				return nil, err
			}
		}
		if !w.whole {
			return func(int) (load.Step, error) { return redisSubmit(client, lists, w), nil }, nil
		}
		for range workers {
			go work(ctx, func() error { return redisEcho(ctx, client) })
		}
		return func(n int) (load.Step, error) {
			replies := address(n)
			return cycler(n, w.size, func(ctx context.Context, job []byte) ([]byte, error) {
				if err := lists.LPush(ctx, "jobs", job).Err(); err != nil {
					return nil, err
				}
				echo, err := client.BLMove(ctx, replies, replies, "RIGHT", "LEFT", *span*10).Bytes() // read it, and keep it
				if err != nil {
					return nil, err
				}
				return echo, lists.Del(ctx, replies).Err()
			}), nil
		}, nil
	}
}

func redisSubmit(client *redis.Client, lists redisLists, w workload) load.Step {
	body := load.Body(w.size)
	if w.batch == 1 {
		return func(ctx context.Context) error { return lists.LPush(ctx, "jobs", body).Err() }
	}
	return func(ctx context.Context) error {
		pipe := client.Pipeline()
		for range w.batch {
			pipe.LPush(ctx, "jobs", body)
		}
		_, err := pipe.Exec(ctx)
		return err
	}
}

func redisEcho(ctx context.Context, client *redis.Client) error {
	job, err := client.BLMove(ctx, "jobs", "active", "RIGHT", "LEFT", 0).Result()
	if err != nil {
		return err
	}
	pipe := client.Pipeline()
	pipe.LPush(ctx, job[:addressSize], job[addressSize:])
	pipe.LRem(ctx, "active", 1, job)
	_, err = pipe.Exec(ctx)
	return err
}
