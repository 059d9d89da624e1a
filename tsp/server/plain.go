package server

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
)

const (
	// unlimited stands for no limit in a client whose calls the dispatcher bounds.
	unlimited = 1 << 30
	// mmiCheck is how often a question to MMI that is not needed is considered again.
	mmiCheck = 100 * time.Millisecond
)

// plainBrokers are the outside brokers that do not multiplex.
type plainBrokers struct {
	outside    *outside
	workers    map[string]map[string]*mdp.Worker // by broker, and then by service
	presence   *presence
	attempts   *mdp.Client
	mmi        *mdp.Client
	registered atomic.Bool // a broker has said that it has our services
	mmiDown    atomic.Bool
}

func newPlainBrokers(o *outside) (_ *plainBrokers, err error) {
	p, cfg := &plainBrokers{outside: o, workers: map[string]map[string]*mdp.Worker{}}, o.cfg
	p.presence = newPresence(p.locateIfNeeded)
	for _, broker := range o.brokers {
		if p.workers[broker], err = p.newWorkers(broker); err != nil {
			return nil, err
		}
	}
	client := mdp.ClientConfig{
		Brokers: o.brokers, Version: cfg.Version, Tries: 1, MaxCalls: mmiCalls, NoMultiplex: true,
		Curve: cfg.BrokerCurve, Transport: cfg.Transport, Logger: cfg.Logger,
	}
	if p.mmi, err = mdp.NewClient(client); err != nil {
		return nil, err
	}
	client.Timeout, client.MaxCalls, client.MaxJoined = unlimited*time.Second, unlimited, cfg.MaxMessage
	client.MaxReply = cfg.MaxMessage + transport.FramingRoom
	if p.attempts, err = mdp.NewClient(client); err != nil {
		p.mmi.Close()
		return nil, err
	}
	return p, nil
}

func (p *plainBrokers) newWorkers(broker string) (workers map[string]*mdp.Worker, err error) {
	cfg := p.outside.cfg
	workers = map[string]*mdp.Worker{}
	for name, handle := range p.outside.handlers {
		workers[name], err = mdp.NewWorker(mdp.WorkerConfig{
			Brokers: []string{broker}, Version: cfg.Version, Service: name, Handler: asWorker(handle, p.outside.replyMemory),
			Concurrency: shares[name].connections, NoMultiplex: true,
			Heartbeat: cfg.Heartbeat, DrainTimeout: drainTime, Curve: cfg.BrokerCurve, Transport: cfg.Transport, Logger: cfg.Logger,
			MaxRequest: maxRequest(cfg, name) + transport.FramingRoom, TooLarge: tooLargeReply(cfg, name),
		})
		if err != nil {
			return nil, err
		}
	}
	return workers, nil
}

func (p *plainBrokers) close() {
	p.attempts.Close()
	p.mmi.Close()
}

func (p *plainBrokers) connected() bool {
	return slices.ContainsFunc(p.mmi.Live(), func(broker string) bool {
		for _, w := range p.workers[broker] {
			if !w.Connected() {
				return false
			}
		}
		return true
	})
}

// serve has the services work for one broker, until ctx ends.
func (p *plainBrokers) serve(ctx context.Context, broker string) error {
	workers, ctx := errgroup.WithContext(ctx)
	services := p.workers[broker]
	for name, w := range services {
		workers.Go(func() error {
			// A client that finds titanic.request alone takes the server for one with only RFC 9.
			if name == proto.Request {
				backoff.Policy{First: time.Millisecond, Cap: 20 * time.Millisecond}.Retry(ctx, services[proto.Submit].Connected)
			}
			return w.Run(ctx)
		})
	}
	return workers.Wait()
}

// ask puts the questions to MMI, until ctx ends.
func (p *plainBrokers) ask(ctx context.Context) error {
	var asking sync.WaitGroup
	asking.Go(func() { p.presence.run(ctx) })
	p.confirmRegistration(ctx)
	asking.Wait()
	return nil
}

// A plainAttempt is a delivery.Handle that can only stop listening.
type plainAttempt context.CancelFunc

func (plainAttempt) Stop()           {}
func (cancel plainAttempt) Release() { cancel() }

func (p *plainBrokers) send(service string, request [][]byte, to delivery.Listener) delivery.Handle {
	broker, release := p.presence.pickBroker(service, p.outside.onlyPlain(p.attempts.Live()))
	if release == nil {
		to.End(nil, delivery.ErrNoWorker)
		return plainAttempt(func() {})
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		reply, err := p.attempts.CallAt(ctx, broker, service, request...)
		release()
		switch _, local := errors.AsType[syscall.Errno](err); {
		case errors.Is(err, mdp.ErrNoBroker) || errors.Is(err, mdp.ErrClosed):
			err = delivery.ErrStopped
		case local:
			p.outside.cfg.Logger.Warn("an attempt could not be started", "service", service, "error", err)
			err = delivery.ErrStopped
		case errors.Is(err, mdp.ErrBrokerLost):
			err = delivery.ErrBrokerLost // clients get to see this, so it names no address
		}
		to.End(reply, err)
	}()
	return plainAttempt(cancel)
}

func (p *plainBrokers) locateIfNeeded(ctx context.Context, service string) []string {
	backoff.Poll(ctx, mmiCheck, p.outside.needsMMI)
	return p.outside.onlyPlain(p.locate(ctx, service))
}

func (p *plainBrokers) locate(ctx context.Context, service string) []string {
	brokers, err := p.mmi.Locate(ctx, service)
	if err == nil {
		p.mmiDown.Store(false)
		return brokers
	}
	p.registered.Store(false)
	if ctx.Err() == nil && !p.mmiDown.Swap(true) {
		p.outside.cfg.Logger.Warn("no job can be dispatched while no broker answers mmi.service", "error", err)
	}
	return brokers
}

// confirmRegistration runs until ctx ends. It asks only brokers that are alive,
// since to the passive broker of a pair a question is a call to take over.
func (p *plainBrokers) confirmRegistration(ctx context.Context) {
	for tries := 1; backoff.Sleep(ctx, mmiPauses.Delay(tries)); tries++ {
		if !p.connected() {
			p.registered.Store(false)
			tries = 0
		} else if !p.registered.Load() {
			p.registered.Store(len(p.locate(ctx, proto.Submit)) > 0)
		}
	}
}
