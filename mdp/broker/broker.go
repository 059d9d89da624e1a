// Package broker is a Majordomo broker: MDP/0.1 (ZeroMQ RFC 7) and 0.2 (RFC 18)
// on one socket, with MMI (RFC 8).
//
// It gives each request to the least recently used worker of its service, and
// to another if that worker is lost. Every queue is bounded, no peer can make
// it wait, and every message that it drops is counted.
//
// It knows these things about Titanic:
//
//   - Submits from one connection are answered in order, so that they can be pipelined.
//   - Polls from one connection go one at a time, and no faster than it reads the replies.
//   - A titanic.* request that cannot be delivered is answered with status 500.
//   - Once a service is integrated, the rest of its namespace is closed to workers.
//   - A key that is limited to some services can submit jobs only to those.
//   - A worker whose replies are verdicts of failure is slowed, while others do better.
package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
)

// Errors that end a Send, to be tested with errors.Is.
var (
	ErrNoWorker   = errors.New("the service has no worker")
	ErrWorkerLost = errors.New("the worker was lost")
	ErrQueueFull  = errors.New("the service's queue is full")
	ErrTooLarge   = mdp.ErrTooLarge
	ErrStopped    = errors.New("the broker has stopped")
	// ErrWorkerLeft is the ErrWorkerLost of a worker that sent DISCONNECT.
	ErrWorkerLeft = fmt.Errorf("%w: it left before it had answered", ErrWorkerLost)
)

const (
	// drainTime is how long a stopping broker waits for replies.
	drainTime = time.Second
	// partingTime separates a stopping broker's last messages from its hang-up.
	// Linger alone is not enough: a peer can miss a message that is directly
	// followed by the close.
	partingTime = 200 * time.Millisecond
	// burst is how many messages are read before timers and replies get a turn.
	burst = 1024
)

// Config configures a Broker. Every field is optional.
type Config struct {
	// Bind lists the endpoints to listen on: tcp://HOST:PORT, HOST:PORT or
	// ipc://PATH. Port 0 picks a free one. Default: mdp.DefaultEndpoint.
	Bind []string
	// Heartbeat is the interval between heartbeats. Default: mdp.DefaultHeartbeat.
	Heartbeat time.Duration
	// Expiry is how long a request is kept while its service has no worker.
	// Default: 30 seconds.
	Expiry time.Duration
	// QueueSize bounds, in bytes of memory, the requests waiting for one
	// service and the replies waiting for one slow client. All services
	// together may hold four times as much, and so may all clients.
	// Default: 128 MiB.
	QueueSize int
	// MaxJoined bounds the bytes of a reply whose parts are joined, for a client
	// that speaks 0.1 or for Send. Default: 16 MiB.
	MaxJoined int
	// Pair, if set, makes this broker one of a primary and a backup.
	Pair *Pair
	// Curve, if set, encrypts all connections and admits only its keys.
	Curve *curve.Server
	// Integrated are services that run in this process.
	Integrated map[string]Service
	// Handlers are further integrated services, whose replies can be large.
	Handlers map[string]Handler
	// Logger gets warnings, and at debug level a trace. Default: slog.Default().
	Logger *slog.Logger
}

// A Broker routes requests between clients and workers.
type Broker struct {
	sockets   *zsock.Context
	router    *zsock.Router
	beacon    *zsock.Beacon // nil outside a pair
	endpoints []string
	inbox     *mailbox.Mailbox[func()]
	host      mailbox.Host
	state     *state
}

// Listen binds the endpoints. The caller must then call Run, which releases them.
func Listen(cfg Config) (*Broker, error) {
	if cfg.Heartbeat < 0 || cfg.Expiry < 0 || cfg.QueueSize < 0 || cfg.MaxJoined < 0 {
		return nil, errors.New("a broker's Heartbeat, Expiry, QueueSize and MaxJoined cannot be negative")
	}
	sockets, err := zsock.NewContext()
	if err != nil {
		return nil, err
	}
	router, err := sockets.NewRouter()
	if err != nil {
		sockets.Close()
		return nil, err
	}
	b := &Broker{sockets: sockets, router: router, inbox: mailbox.New[func()]()}
	b.state = newState(cfg.withDefaults(), router, func(f func()) { b.post(f) })
	if err := b.bind(b.state.cfg); err != nil {
		b.release()
		return nil, err
	}
	return b, nil
}

func (cfg Config) withDefaults() Config {
	if len(cfg.Bind) == 0 {
		cfg.Bind = []string{mdp.DefaultEndpoint}
	}
	cfg.Heartbeat = cmp.Or(cfg.Heartbeat, mdp.DefaultHeartbeat)
	cfg.Expiry = cmp.Or(cfg.Expiry, 30*time.Second)
	cfg.QueueSize = cmp.Or(cfg.QueueSize, 128<<20)
	cfg.MaxJoined = cmp.Or(cfg.MaxJoined, 16<<20)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	return cfg
}

func (b *Broker) bind(cfg Config) error {
	if cfg.Curve != nil {
		if err := b.router.Secure(*cfg.Curve.Own().Secret, b.state.admit); err != nil {
			return err
		}
	}
	for _, address := range cfg.Bind {
		endpoint, err := zsock.ParseBind(address)
		if err == nil {
			endpoint, err = b.router.Bind(endpoint)
		}
		if err != nil {
			return err
		}
		b.state.warnIfExposed(endpoint)
		b.endpoints = append(b.endpoints, string(endpoint))
	}
	if cfg.Pair != nil {
		return b.openBeacon(cfg)
	}
	return nil
}

func (b *Broker) release() {
	if b.beacon != nil {
		b.beacon.Close()
	}
	b.router.Close()
	b.sockets.Close()
}

// Endpoints returns the endpoints that the Broker listens on, with their real ports.
func (b *Broker) Endpoints() []string { return b.endpoints }

// Send gives a request from this process to a worker. Unlike a client's
// request it waits for no absent service and is not passed on when its worker
// is lost: done hears of that at once. done must not block.
func (b *Broker) Send(service string, body [][]byte, done func(reply [][]byte, err error)) {
	if !b.post(func() { b.state.sendLocal(service, body, done) }) {
		done(nil, ErrStopped)
	}
}

// Watch reports how many workers a service has, now and at every change, until
// stop is called. Those that are made to pause for failing are left out. report
// must not block.
func (b *Broker) Watch(service string, report func(workers int)) (stop func()) {
	w := &watcher{report}
	b.post(func() { b.state.watch(service, w) })
	return func() { b.post(func() { b.state.unwatch(service, w) }) }
}

// DismissIdle sends DISCONNECT to every worker that has no request. Those that
// know another broker go there, and the rest come back.
func (b *Broker) DismissIdle() { b.post(b.state.dismissIdle) }

// post runs f on the broker's goroutine, unless that has stopped.
func (b *Broker) post(f func()) bool {
	defer b.router.Wake()
	return b.inbox.Put(f)
}

// Run serves until ctx ends. It then takes no more requests, waits up to a
// second for the replies in progress, dismisses the workers and returns nil.
func (b *Broker) Run(ctx context.Context) error {
	defer b.release()
	defer context.AfterFunc(ctx, b.router.Wake)()
	defer func() {
		b.inbox.Close()
		b.runPosted()
		b.state.stop()
		time.Sleep(partingTime)
	}()

	ended := make(chan error, 1)
	go b.serve(ctx, ended)
	return <-ended
}

// serve is the broker's loop. When a guest holds it up, another goroutine
// carries on in its place.
func (b *Broker) serve(ctx context.Context, ended chan<- error) {
	relieve := func() { b.serve(ctx, ended) }
	between := func() {
		b.router.Unwake() // what the guest posted would cost a round of the loop
		b.state.now = time.Now()
		b.runPosted()
	}
	for {
		b.host.Enter()
		b.state.now = time.Now()
		caughtUp, err := b.router.Receive(burst, b.state.receive)
		b.runPosted()
		outcome := b.host.Work(between, relieve)
		if outcome == mailbox.Relieved {
			return
		}
		if ctx.Err() != nil {
			b.state.drain()
		}
		if b.router.HungUp() {
			b.state.suspectHangUp()
		}
		for n := b.router.FailedHandshakes(); n > 0 && b.state.cfg.Curve != nil; n-- {
			b.state.refuse(DropRefusedPeer, "refused a connection: it does not speak CURVE, or has the wrong server key")
		}
		next := b.state.advance()
		if stop := err != nil || b.state.drained(); stop || outcome != mailbox.More {
			b.host.Leave()
			if caughtUp && !stop {
				err = b.router.Wait(next)
			}
			if stop || err != nil {
				ended <- err
				return
			}
		}
	}
}

// Host is for package server, whose parts take their turns on the broker's goroutine.
func (b *Broker) Host() *mailbox.Host { return &b.host }

func (b *Broker) runPosted() {
	b.inbox.Drain(func(f func()) { f() })
}
