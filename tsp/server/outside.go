package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/transport"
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
	// outsideWaiters is fewer than the connections of titanic.wait. Further waits are
	// held only briefly, and take turns on the rest.
	outsideWaiters = 96
	// unlimited stands for no limit in a client whose calls the dispatcher bounds.
	unlimited = 1 << 30
)

// outside is the link to brokers in other processes. To each of those, the services
// are workers and the dispatcher is a client.
type outside struct {
	brokers     []string
	log         *slog.Logger
	workers     map[string]map[string]*mdp.Worker // by broker, and then by service
	presence    *presence
	replyMemory *semaphore.Weighted
	attempts    *mdp.Client
	mmi         *mdp.Client
	registered  atomic.Bool // a broker has said that it has our services
	mmiDown     atomic.Bool
}

func newOutside(cfg Config, handlers map[string]service.Handler) (brokerLink, error) {
	o := &outside{log: cfg.Logger, workers: map[string]map[string]*mdp.Worker{}, replyMemory: semaphore.NewWeighted(maxReplyMemory)}
	o.presence = newPresence(o.locate)
	for _, broker := range cfg.Brokers {
		if err := o.register(broker, cfg, handlers); err != nil {
			return nil, err
		}
	}
	client := mdp.ClientConfig{
		Brokers: cfg.Brokers, Version: cfg.Version, Tries: 1, MaxCalls: mmiCalls, Curve: cfg.BrokerCurve, Transport: cfg.Transport, Logger: cfg.Logger,
	}
	var err error
	if o.mmi, err = mdp.NewClient(client); err != nil {
		return nil, err
	}
	client.Timeout, client.MaxCalls, client.MaxJoined = unlimited*time.Second, unlimited, cfg.MaxMessage
	client.MaxReply = cfg.MaxMessage + transport.FramingRoom
	if o.attempts, err = mdp.NewClient(client); err != nil {
		o.mmi.Close()
		return nil, err
	}
	return o, nil
}

func (o *outside) register(address string, cfg Config, handlers map[string]service.Handler) error {
	endpoint, err := transport.ParseConnect(address)
	broker := string(endpoint)
	if err != nil || o.workers[broker] != nil {
		return err
	}
	o.brokers, o.workers[broker] = append(o.brokers, broker), map[string]*mdp.Worker{}
	for name, handle := range handlers {
		limit := cfg.MaxMessage
		if name == proto.Batch {
			limit = proto.BatchLimit(limit)
		}
		w, err := mdp.NewWorker(mdp.WorkerConfig{
			Brokers: []string{broker}, Version: cfg.Version, Service: name, Handler: asWorker(handle, o.replyMemory), Concurrency: connections[name],
			Heartbeat: cfg.Heartbeat, DrainTimeout: time.Second, Curve: cfg.BrokerCurve, Transport: cfg.Transport, Logger: cfg.Logger,
			MaxRequest: limit + transport.FramingRoom,
			TooLarge: proto.Unknown.Because(fmt.Sprintf("the body is too large: it has more than the %d bytes that the server's --max-message allows, or more than %d frames",
				limit, frame.MaxCount)),
		})
		if err != nil {
			return err
		}
		o.workers[broker][name] = w
	}
	return nil
}

func (o *outside) endpoints() []string { return o.brokers }

func (o *outside) connected() bool {
	return slices.ContainsFunc(o.mmi.Live(), func(broker string) bool {
		for _, w := range o.workers[broker] {
			if !w.Connected() {
				return false
			}
		}
		return true
	})
}

func (o *outside) reachable() error {
	switch where := strings.Join(o.brokers, " or "); {
	case !o.connected():
		return fmt.Errorf("not connected to the broker at %s", where)
	case !o.registered.Load():
		return fmt.Errorf("the broker at %s has not confirmed through mmi.service that Titanic is registered; it must have MMI (ZeroMQ RFC 8)", where)
	}
	return nil
}

func (o *outside) run(ctx context.Context) error {
	workers, ctx := errgroup.WithContext(ctx)
	for _, services := range o.workers {
		for name, w := range services {
			workers.Go(func() error {
				// A client that finds titanic.request alone takes the server for one with only RFC 9.
				if name == proto.Request {
					backoff.Policy{First: time.Millisecond, Cap: 20 * time.Millisecond}.Retry(ctx, services[proto.Submit].Connected)
				}
				return w.Run(ctx)
			})
		}
	}
	var asking sync.WaitGroup
	asking.Go(func() { o.presence.run(ctx) })
	asking.Go(func() { o.confirmRegistration(ctx) })
	err := workers.Wait()
	asking.Wait()
	o.attempts.Close()
	o.mmi.Close()
	return err
}

func (o *outside) Send(service string, request [][]byte, done func([][]byte, error)) (cancel func()) {
	broker, release := o.presence.pickBroker(service, o.attempts.Live())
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
			err = dispatch.Interruption{Cause: mdp.ErrBrokerLost} // clients get to see this, so it names no address
		}
		done(reply, err)
	}()
	return cancel
}

func (o *outside) Watch(service string, report func(capacity int)) dispatch.Watch {
	return o.presence.watch(service, report)
}

func (o *outside) locate(ctx context.Context, service string) []string {
	brokers, err := o.mmi.Locate(ctx, service)
	if err == nil {
		o.mmiDown.Store(false)
		return brokers
	}
	o.registered.Store(false)
	if ctx.Err() == nil && !o.mmiDown.Swap(true) {
		o.log.Warn("no job can be dispatched while no broker answers mmi.service", "error", err)
	}
	return brokers
}

// confirmRegistration runs until ctx ends. It asks only brokers that are alive,
// since to the passive broker of a pair a question is a call to take over.
func (o *outside) confirmRegistration(ctx context.Context) {
	for tries := 1; backoff.Sleep(ctx, mmiPauses.Delay(tries)); tries++ {
		if !o.connected() {
			o.registered.Store(false)
			tries = 0
		} else if !o.registered.Load() {
			o.registered.Store(len(o.locate(ctx, proto.Submit)) > 0)
		}
	}
}
