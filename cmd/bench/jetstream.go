package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// driveJetStream uses two work queues, one of jobs and one of replies.
func driveJetStream(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	js, err := startJetStream(ctx, s)
	if err != nil {
		return nil, err
	}
	if !w.whole {
		return func(int) (load.Step, error) { return jetStreamSubmit(js, w), nil }, nil
	}
	for range workers {
		jobs, err := consume(ctx, s, js, "jobs", "all")
		if err != nil {
			return nil, err
		}
		go work(ctx, func() error {
			job, err := jobs.Next()
			if err != nil {
				return err
			}
			_, err = js.Publish(ctx, "replies."+string(job.Data()[:addressSize]), job.Data()[addressSize:])
			return errors.Join(err, job.Ack())
		})
	}
	return func(n int) (load.Step, error) {
		replies, err := consume(ctx, s, js, "replies", address(n))
		return cycler(n, w.size, func(ctx context.Context, job []byte) ([]byte, error) {
			if _, err := js.Publish(ctx, "jobs.all", job); err != nil {
				return nil, err
			}
			echo, err := replies.Next(jetstream.NextContext(ctx))
			if err != nil {
				return nil, err
			}
			return echo.Data(), echo.DoubleAck(ctx)
		}), err
	}, nil
}

func startJetStream(ctx context.Context, s *site) (jetstream.JetStream, error) {
	config := filepath.Join(s.dir, "nats.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, "jetstream { store_dir: %q, sync_interval: always }\n", s.dir), 0o600); err != nil {
		return nil, err
	}
	if err := s.start("nats-server", "-a", "127.0.0.1", "-p", s.port, "-c", config); err != nil {
		return nil, err
	}
	js, err := s.jetStream(s.address())
	for _, name := range []string{"jobs", "replies"} {
		if err == nil {
			_, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: name, Subjects: []string{name + ".*"}, Retention: jetstream.WorkQueuePolicy})
		}
	}
	return js, err
}

func (s *site) jetStream(servers ...string) (jetstream.JetStream, error) {
	conn, err := nats.Connect(strings.Join(servers, ","))
	if err != nil {
		return nil, err
	}
	s.onClose(conn.Close)
	return jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(1<<16))
}

func consume(ctx context.Context, s *site, js jetstream.JetStream, stream, name string) (jetstream.MessagesContext, error) {
	consumer, err := js.CreateOrUpdateConsumer(ctx, stream, jetstream.ConsumerConfig{Durable: name, FilterSubject: stream + "." + name})
	if err != nil {
		return nil, err
	}
	messages, err := consumer.Messages()
	if err == nil {
		s.onClose(messages.Stop)
	}
	return messages, err
}

func jetStreamSubmit(js jetstream.JetStream, w workload) load.Step {
	body := load.Body(w.size)
	return func(ctx context.Context) (err error) {
		acks := make([]jetstream.PubAckFuture, w.batch)
		for i := range acks {
			if acks[i], err = js.PublishAsync("jobs.all", body); err != nil {
				return err
			}
		}
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	}
}
