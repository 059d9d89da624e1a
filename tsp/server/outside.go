package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/zsock"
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
	// outsideCapacity stands in for the number of workers on each broker, which MMI does not tell.
	outsideCapacity = 16
	// mmiRate bounds the repeated questions to MMI each second, over all services.
	mmiRate = 200
	// unlimited stands for no limit in a client whose calls the dispatcher bounds.
	unlimited = 1 << 30
)

var mmiPauses = backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}

// outside is any brokers in other processes. To each the services are workers,
// and the dispatcher is a client.
type outside struct {
	brokers  []string
	log      *slog.Logger
	workers  map[string][]*mdp.Worker // by broker
	routes   routes
	attempts *mdp.Client
	mmi      *mdp.Client
	mmiTurns *rate.Limiter
	mmiDown  atomic.Bool
}

func newOutside(cfg Config, handlers map[string]service.Handler) (transport, error) {
	o := &outside{
		log: cfg.Logger, workers: map[string][]*mdp.Worker{}, routes: routes{byService: map[string]*route{}},
		mmiTurns: rate.NewLimiter(mmiRate, mmiRate),
	}
	for _, broker := range cfg.Brokers {
		if err := o.register(broker, cfg, handlers); err != nil {
			return nil, err
		}
	}
	client := mdp.ClientConfig{Brokers: cfg.Brokers, Version: cfg.Version, Tries: 1, MaxCalls: 8, Curve: cfg.BrokerCurve, Logger: cfg.Logger}
	var err error
	if o.mmi, err = mdp.NewClient(client); err != nil {
		return nil, err
	}
	client.Timeout, client.MaxCalls, client.MaxJoined = unlimited*time.Second, unlimited, cfg.MaxMessage
	if o.attempts, err = mdp.NewClient(client); err != nil {
		o.mmi.Close()
		return nil, err
	}
	return o, nil
}

func (o *outside) register(address string, cfg Config, handlers map[string]service.Handler) error {
	endpoint, err := zsock.ParseConnect(address)
	broker := string(endpoint)
	if err != nil || o.workers[broker] != nil {
		return err
	}
	o.brokers = append(o.brokers, broker)
	for name, handle := range handlers {
		w, err := mdp.NewWorker(mdp.WorkerConfig{
			Brokers: []string{broker}, Version: cfg.Version, Service: name, Handler: blocking(handle), Concurrency: connections[name],
			Heartbeat: cfg.Heartbeat, DrainTimeout: time.Second, Curve: cfg.BrokerCurve, Logger: cfg.Logger,
		})
		if err != nil {
			return err
		}
		o.workers[broker] = append(o.workers[broker], w)
	}
	return nil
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

func (o *outside) endpoints() []string { return o.brokers }

func (o *outside) reachable() error {
	for _, broker := range o.mmi.Live() {
		if !slices.ContainsFunc(o.workers[broker], func(w *mdp.Worker) bool { return !w.Connected() }) {
			return nil
		}
	}
	return fmt.Errorf("not connected to the broker at %s", strings.Join(o.brokers, " or "))
}

func (o *outside) run(ctx context.Context) error {
	workers, ctx := errgroup.WithContext(ctx)
	for _, w := range slices.Concat(slices.Collect(maps.Values(o.workers))...) {
		workers.Go(func() error { return w.Run(ctx) })
	}
	err := workers.Wait()
	o.attempts.Close()
	o.mmi.Close()
	return err
}

func (o *outside) Send(service string, request [][]byte, done func([][]byte, error)) (cancel func()) {
	broker, release := o.routes.take(service, o.attempts.Live())
	if release == nil {
		done(nil, dispatch.ErrNotSent)
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		reply, err := o.attempts.CallAt(ctx, broker, service, request...)
		release()
		switch _, local := errors.AsType[syscall.Errno](err); {
		case local || errors.Is(err, mdp.ErrClosed):
			o.log.Warn("an attempt could not be started", "service", service, "error", err)
			err = dispatch.ErrNotSent
		case errors.Is(err, mdp.ErrNoBroker):
			err = dispatch.ErrNotSent
		case errors.Is(err, mdp.ErrTooLarge):
			err = dispatch.ErrTooLarge
		case errors.Is(err, mdp.ErrBrokerLost):
			err = mdp.ErrBrokerLost // clients get to see this, so it names no address
		}
		done(reply, err)
	}()
	return cancel
}

// Watch asks MMI, often at first and then about once a second.
func (o *outside) Watch(service string, report func(capacity int)) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	route, closeRoute := o.routes.open(service)
	go func() {
		defer closeRoute()
		reported := 0
		for unchanged := 1; ; unchanged++ {
			brokers := o.locate(ctx, service)
			o.routes.set(route, brokers)
			if capacity := outsideCapacity * len(brokers); capacity != reported {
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

func (o *outside) locate(ctx context.Context, service string) []string {
	brokers, err := o.mmi.Locate(ctx, service)
	if err == nil {
		o.mmiDown.Store(false)
	} else if ctx.Err() == nil && !o.mmiDown.Swap(true) {
		o.log.Warn("no job can be dispatched while no broker answers mmi.service", "error", err)
	}
	return brokers
}
