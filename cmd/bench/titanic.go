package main

import (
	"cmp"
	"context"
	"log"
	"log/slog"
	"sync"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

var quiet = slog.New(slog.DiscardHandler)

func (s *site) startTitanic(w workload) error {
	if w.outsideBroker {
		return cmp.Or(s.start("titanic", "broker", "--bind", s.address()), s.start("titanic", "serve", "--dir", s.dir, "--broker", s.address()))
	}
	if w.curve {
		return s.serveWithCurve()
	}
	return s.serve()
}

func driveTitanic(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	if err := s.startTitanic(w); err != nil {
		return nil, err
	}
	return s.titanicClients(ctx, w)
}

func (s *site) titanicClients(ctx context.Context, w workload) (func(int) (load.Step, error), error) {
	if w.whole {
		if err := s.echo(ctx, workers); err != nil {
			return nil, err
		}
	}
	t, err := s.titanic("echo", w.size)
	return func(int) (load.Step, error) {
		if w.whole {
			return t.Cycle(), nil
		}
		return t.Submit(w.batch), nil
	}, err
}

func (s *site) titanic(service string, size int) (*load.Titanic, error) {
	client, err := tsp.NewClient(tsp.Config{Brokers: []string{s.address()}, Curve: s.clientKeys, Logger: quiet})
	if err != nil {
		return nil, err
	}
	s.onClose(client.Disconnect)
	return &load.Titanic{Client: client, Service: service, Size: size}, nil
}

// echo runs workers for the service of that name.
func (s *site) echo(ctx context.Context, n int) error {
	return s.work(ctx, mdp.WorkerConfig{Brokers: []string{s.address()}, Concurrency: n})
}

func (s *site) work(ctx context.Context, cfg mdp.WorkerConfig) error {
	cfg.Service, cfg.Curve, cfg.Logger = cmp.Or(cfg.Service, "echo"), s.workerKeys, quiet
	if cfg.Handler == nil {
		cfg.Handler = load.Echo
	}
	worker, err := mdp.NewWorker(cfg)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		if err := worker.Run(ctx); err != nil {
			log.Fatal("a worker failed: ", err)
		}
	})
	s.onClose(running.Wait)
	s.onClose(stop)
	return nil
}
