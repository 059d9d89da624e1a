// Package server runs Titanic: its services and its dispatcher on a store, with
// a broker of its own or beside any other.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/intake"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

const (
	// DefaultMaxMessage is the default of Config.MaxMessage.
	DefaultMaxMessage = 16 << 20
	// MaxMaxMessage bounds it.
	MaxMaxMessage = frame.MaxSize
)

// Config configures a Server. Store is required.
type Config struct {
	// Store keeps the jobs. The caller closes it after Run. It serves one Server,
	// though each node of a store.Shared can have its own.
	Store store.Store
	// Bind lists the endpoints of the embedded broker. Default: mdp.DefaultEndpoint.
	Bind []string
	// Brokers, if there are any, are the endpoints of outside brokers to use
	// instead. The services are registered on all of them.
	Brokers []string
	// Version is the protocol to speak to those. Default: mdp.V01.
	Version mdp.Version
	// Curve, if set, secures the embedded broker, and BrokerCurve the connections
	// to an outside one, which must not limit the key.
	Curve       *curve.Server
	BrokerCurve *curve.Client
	// Transport carries the connections. Default: mdp.TransportGo.
	Transport mdp.Transport
	// NoMultiplex makes the embedded broker decline to multiplex, or the Server speak plain MDP to
	// outside ones.
	NoMultiplex bool
	// Heartbeat is the interval between heartbeats. Default: mdp.DefaultHeartbeat.
	Heartbeat time.Duration
	// MaxMessage bounds the bytes of a request and of a reply, up to 256 MiB.
	// Default: DefaultMaxMessage.
	MaxMessage int
	// AttemptTimeout ends a job's first attempt, and doubles after each timeout. It starts
	// again with each report of progress.
	// Default: 10 minutes, or 30 seconds beside an outside broker.
	AttemptTimeout time.Duration
	// MaxAttempts fails a job after so many. Default: retry for ever.
	MaxAttempts int
	// Backoff, MaxBackoff and Retain are as in tsp.Options. Like the two above, they are for jobs
	// that have none of their own, or from their service.
	Backoff, MaxBackoff, Retain time.Duration
	// Logger gets warnings, and at debug level a trace. Default: slog.Default().
	Logger *slog.Logger
}

// A brokerLink connects the services and the dispatcher to one kind of broker.
type brokerLink interface {
	dispatch.Link
	endpoints() []string
	reachable() error
	workers(ctx context.Context) ([]Worker, error)
	// maxWaiters is how many calls of titanic.wait can be held for long.
	maxWaiters() int
	// run serves until ctx ends, drains, and releases everything.
	run(ctx context.Context) error
}

// A Server is a Titanic that is ready to run.
type Server struct {
	services   *service.Services
	link       brokerLink
	dispatcher *dispatch.Config
	background background
}

// New binds the embedded broker, if there is one. The caller must then call Run.
func New(cfg Config) (*Server, error) {
	switch {
	case cfg.Store == nil:
		return nil, errors.New("a server needs a Store")
	case len(cfg.Brokers) > 0 && len(cfg.Bind) > 0:
		return nil, errors.New("a server either binds a broker of its own or uses an outside one, not both")
	case len(cfg.Brokers) == 0 && cfg.BrokerCurve != nil || len(cfg.Brokers) > 0 && cfg.Curve != nil:
		return nil, errors.New("an embedded broker is secured by Curve, and the way to an outside one by BrokerCurve")
	case cfg.MaxMessage < 0 || cfg.MaxMessage > MaxMaxMessage:
		return nil, fmt.Errorf("the largest message must be between 1 and %d bytes", MaxMaxMessage)
	case cfg.MaxAttempts < 0 || min(cfg.AttemptTimeout, cfg.Backoff, cfg.MaxBackoff, cfg.Retain) < 0:
		return nil, errors.New("a server's AttemptTimeout, MaxAttempts, Backoff, MaxBackoff and Retain cannot be negative")
	case cfg.MaxBackoff > 0 && cfg.Backoff > cfg.MaxBackoff:
		return nil, errors.New("a server's Backoff cannot be longer than its MaxBackoff")
	}
	cfg.MaxMessage = cmp.Or(cfg.MaxMessage, DefaultMaxMessage)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())

	connect, timeout := newEmbedded, 10*time.Minute
	if len(cfg.Brokers) > 0 {
		connect, timeout = newOutside, 30*time.Second
	}
	s := &Server{dispatcher: &dispatch.Config{
		Store: cfg.Store, Timeout: cmp.Or(cfg.AttemptTimeout, timeout), MaxAttempts: cfg.MaxAttempts, Backoff: cfg.Backoff, MaxBackoff: cfg.MaxBackoff,
		MaxReply: cfg.MaxMessage, Logger: cfg.Logger, Monitor: dispatch.NewMonitor(),
	}}
	newJobs := intake.New(cfg.Store, cfg.MaxMessage, cfg.Retain)
	s.background = newBackground(cfg, newJobs)
	s.services = service.Start(service.Config{
		Store: cfg.Store, Intake: newJobs, Schedules: s.background.schedules, AfterRevivals: s.background.afterRevivals, MaxMessage: cfg.MaxMessage,
		MaxWaiters: func() int { return s.link.maxWaiters() }, Running: s.dispatcher.Monitor.Running, Logger: cfg.Logger,
	})
	var err error
	if s.link, err = connect(cfg, s.services.Handlers()); err != nil {
		s.services.Stop()
		return nil, err
	}
	s.dispatcher.Link, s.dispatcher.OnCapacity = s.link, s.background.setCapacity
	_, shared := cfg.Store.(store.Shared)
	if e, ok := s.link.(embedded); ok && !shared {
		s.dispatcher.Host = e.host
		s.services.Join(e.host)
		if ring, ok := cfg.Store.(*store.Ring); ok {
			mailbox.Join(ring, e.host)
		}
	}
	return s, nil
}

// Endpoints returns where clients and workers connect.
func (s *Server) Endpoints() []string { return s.link.endpoints() }

// Run serves until ctx ends, and then drains for at most four seconds. It also
// returns when the Store stops, whose Close then gives the cause.
func (s *Server) Run(ctx context.Context) error {
	dispatching, stopDispatch := context.WithCancel(ctx)
	defer stopDispatch()
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()

	var err error
	var running sync.WaitGroup
	running.Go(func() {
		err = s.link.run(serving)
		stopDispatch()
	})
	running.Go(func() {
		select {
		case <-s.dispatcher.Store.Done():
			stopDispatch()
		case <-dispatching.Done():
		}
	})
	running.Go(func() { applyKeyWindow(dispatching, s.dispatcher.Store, s.dispatcher.Logger) })
	s.background.start(dispatching, &running)
	if e, ok := s.link.(embedded); ok {
		if shared, ok := s.dispatcher.Store.(store.Shared); ok {
			running.Go(func() { shedWorkers(dispatching, shared, e.DismissIdle) })
		}
	}
	// The dispatcher drains first, since its last replies come through the
	// broker and may end some waits.
	dispatch.Run(dispatching, *s.dispatcher)
	s.services.ReleaseWaiters()
	stopServing()
	running.Wait()
	s.services.Stop()
	return err
}
