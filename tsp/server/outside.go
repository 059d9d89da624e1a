package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

// An MDP worker holds one request at a time, so a service's connections are how
// many of its requests can share a sync.
var connections = map[string]int{
	proto.Request: 64, proto.Submit: 32, proto.Reply: 16, proto.Close: 32,
	proto.Wait: 128, proto.Batch: 16, proto.Retry: 2, proto.Service: 2,
}

const (
	// outsideWaiters leaves some connections of titanic.wait for taking turns.
	outsideWaiters = 96
	// outsideCapacity stands in for the number of workers, which MMI does not tell.
	outsideCapacity = 16
	// mmiRate bounds the repeated questions to MMI each second, over all services.
	mmiRate = 200
	// unlimited stands for no limit in a client whose calls the dispatcher bounds.
	unlimited = 1 << 30
)

var mmiPauses = backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}

// outside is any broker in another process. To it the services are workers, and
// the dispatcher is a client.
type outside struct {
	broker   string
	log      *slog.Logger
	workers  []*mdp.Worker
	attempts *mdp.Client
	mmi      *mdp.Client
	mmiTurns *rate.Limiter
	mmiDown  atomic.Bool
}

func newOutside(cfg Config, handlers map[string]service.Handler) (transport, error) {
	o := &outside{broker: cfg.Broker, log: cfg.Logger, mmiTurns: rate.NewLimiter(mmiRate, mmiRate)}
	for name, handle := range handlers {
		w, err := mdp.NewWorker(mdp.WorkerConfig{
			Broker: cfg.Broker, Service: name, Handler: blocking(handle), Concurrency: connections[name],
			Heartbeat: cfg.Heartbeat, DrainTimeout: time.Second, Curve: cfg.BrokerCurve, Logger: cfg.Logger,
		})
		if err != nil {
			return nil, err
		}
		o.workers = append(o.workers, w)
	}
	var err error
	o.attempts, err = mdp.NewClient(mdp.ClientConfig{
		Broker: cfg.Broker, Timeout: unlimited * time.Second, Tries: 1, MaxCalls: unlimited, Curve: cfg.BrokerCurve, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, err
	}
	if o.mmi, err = mdp.NewClient(mdp.ClientConfig{Broker: cfg.Broker, Tries: 1, MaxCalls: 8, Curve: cfg.BrokerCurve, Logger: cfg.Logger}); err != nil {
		o.attempts.Close()
		return nil, err
	}
	return o, nil
}

func blocking(handle service.Handler) mdp.Handler {
	return func(ctx context.Context, request [][]byte) ([][]byte, error) {
		answered := make(chan [][]byte, 1)
		handle(request, func(reply [][]byte) { answered <- reply })
		select {
		case reply := <-answered:
			return reply, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (o *outside) endpoints() []string { return []string{o.broker} }

func (o *outside) reachable() error {
	if slices.ContainsFunc(o.workers, func(w *mdp.Worker) bool { return !w.Connected() }) {
		return fmt.Errorf("not connected to the broker at %s", o.broker)
	}
	return nil
}

func (o *outside) run(ctx context.Context) error {
	workers, ctx := errgroup.WithContext(ctx)
	for _, w := range o.workers {
		workers.Go(func() error { return w.Run(ctx) })
	}
	err := workers.Wait()
	o.attempts.Close()
	o.mmi.Close()
	return err
}

func (o *outside) Send(service string, request [][]byte, done func([][]byte, error)) (cancel func()) {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		reply, err := o.attempts.Call(ctx, service, request...)
		if _, local := errors.AsType[syscall.Errno](err); local || errors.Is(err, mdp.ErrClosed) {
			o.log.Warn("an attempt could not be started", "service", service, "error", err)
			err = dispatch.ErrNotSent
		} else if errors.Is(err, mdp.ErrBrokerLost) {
			err = mdp.ErrBrokerLost // clients get to see this, so it names no address
		}
		done(reply, err)
	}()
	return cancel
}

// Watch asks MMI, often at first and then about once a second.
func (o *outside) Watch(service string, report func(capacity int)) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		reported := 0
		for unchanged := 1; ; unchanged++ {
			if capacity := o.capacity(ctx, service); capacity != reported {
				reported, unchanged = capacity, 1
				report(capacity)
			}
			if !backoff.Sleep(ctx, mmiPauses.Delay(unchanged)) || o.mmiTurns.Wait(ctx) != nil {
				return
			}
		}
	}()
	return stop
}

func (o *outside) capacity(ctx context.Context, service string) int {
	present, err := o.mmi.Present(ctx, service)
	if err == nil {
		o.mmiDown.Store(false)
	} else if ctx.Err() == nil && !o.mmiDown.Swap(true) {
		o.log.Warn("no job can be dispatched while the broker does not answer mmi.service", "error", err)
	}
	if present {
		return outsideCapacity
	}
	return 0
}
