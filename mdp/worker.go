package mdp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
)

// ErrWithdrawn is the cause with which a Handler's context ends when its reply is no longer wanted.
var ErrWithdrawn = delivery.ErrWithdrawn

// A Handler turns a request into a reply. Requests can come more than once, so
// it should be idempotent. It can send partial replies with SendPart.
//
// MDP has no error reply. When a Handler fails or panics, the Worker logs that
// and hands the request back to the broker.
//
// ctx ends when the reply is no longer wanted, or could not be delivered:
//
//   - The request is a job that was cancelled or closed, or has passed its own timeout. Then
//     context.Cause is ErrWithdrawn. Only a multiplexed Worker is told of that.
//   - The broker was lost. A multiplexed Worker keeps running its jobs, and delivers their
//     replies when it has connected again.
//   - The Worker is stopping, and its DrainTimeout has passed.
//
// What the Handler returns after that is discarded. There is one exception: a job's late reply
// still counts if the Handler never looked at ctx. Otherwise ctx ends once the reply is on its way.
type Handler func(ctx context.Context, request [][]byte) (reply [][]byte, err error)

// WorkerConfig configures a Worker. Service and Handler are required.
type WorkerConfig struct {
	// Brokers are endpoints: tcp://HOST:PORT, HOST:PORT or ipc://PATH. The Worker
	// uses the first, and moves to the next whenever its own is lost or silent.
	// Default: DefaultEndpoint.
	Brokers []string
	// Version is the protocol to speak. Default: V01.
	Version Version
	// Service is the name to register.
	Service string
	// Handler does the work.
	Handler Handler
	// Concurrency is how many requests are handled at once. They share one connection if the
	// broker multiplexes, and otherwise each has its own. Default: 1.
	Concurrency int
	// Name is what operators know a multiplexed Worker by. It is cut to 255 bytes. Default: HOST:PID.
	Name string
	// NoMultiplex makes the Worker speak plain MDP to any broker.
	NoMultiplex bool
	// Heartbeat is the interval between heartbeats. Default: DefaultHeartbeat.
	Heartbeat time.Duration
	// DrainTimeout is how long a stopping Worker waits for requests in
	// progress. Default: 3 seconds.
	DrainTimeout time.Duration
	// MaxRequest bounds the bytes of a request. One that is far larger is discarded
	// as it arrives. Default, and at most: 1 GiB.
	MaxRequest int
	// TooLarge is the reply to a request that is past MaxRequest, or has more than about
	// a million frames. If it is nil, that request counts as one whose Handler has failed.
	TooLarge [][]byte
	// Transport carries the connections. Default: TransportGo.
	Transport Transport
	// Curve, if set, has the keys for a broker that speaks CURVE.
	Curve *curve.Client
	// Logger gets failures, and at debug level a trace. Default: slog.Default().
	Logger *slog.Logger
}

// A Worker serves one service through a broker.
type Worker struct {
	cfg       WorkerConfig
	route     route
	log       *slog.Logger
	connected atomic.Int64
	// outageLogged is set from the first warning about the broker until it is
	// heard again, so that an outage is logged once and not per connection.
	outageLogged atomic.Bool
}

// NewWorker checks the configuration. Nothing connects before Run.
func NewWorker(cfg WorkerConfig) (*Worker, error) {
	if err := CheckService(cfg.Service); err != nil {
		return nil, err
	}
	switch {
	case strings.HasPrefix(cfg.Service, "mmi."):
		return nil, fmt.Errorf("the service name %q is reserved for the broker", cfg.Service)
	case cfg.Handler == nil:
		return nil, errors.New("a worker needs a Handler")
	case cfg.Concurrency < 0 || cfg.Heartbeat < 0 || cfg.DrainTimeout < 0 || cfg.MaxRequest < 0:
		return nil, errors.New("a worker's Concurrency, Heartbeat, DrainTimeout and MaxRequest cannot be negative")
	}
	to, err := newRoute(cfg.Brokers, cfg.Version, cfg.Transport, cfg.Curve)
	if err != nil {
		return nil, err
	}
	cfg.Concurrency = cmp.Or(cfg.Concurrency, 1)
	cfg.Name = delivery.ClipText(cmp.Or(cfg.Name, processName()))
	cfg.Heartbeat = cmp.Or(cfg.Heartbeat, DefaultHeartbeat)
	cfg.DrainTimeout = cmp.Or(cfg.DrainTimeout, 3*time.Second)
	log := cmp.Or(cfg.Logger, slog.Default()).With("worker", cfg.Service)
	return &Worker{cfg: cfg, route: to, log: log}, nil
}

func processName() string {
	host, _ := os.Hostname() // it is only for people to read
	return fmt.Sprintf("%s:%d", host, os.Getpid())
}

// Run serves until ctx ends, reconnecting whenever the broker is lost. It then
// finishes the requests in progress, says goodbye and returns nil.
func (w *Worker) Run(ctx context.Context) error {
	dialer, err := w.route.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()

	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	go func() {
		<-ctx.Done()
		backoff.Sleep(work, w.cfg.DrainTimeout)
		abort()
	}()

	if !w.cfg.NoMultiplex {
		(&multiplexer{Worker: w, stop: ctx, work: work, dialer: dialer}).run()
		return nil
	}
	var connections sync.WaitGroup
	for range w.cfg.Concurrency {
		connections.Go(func() { w.keepConnected(ctx, work, dialer, 0) })
	}
	connections.Wait()
	return nil
}

// Connected reports whether any of the Worker's connections is up.
func (w *Worker) Connected() bool { return w.connected.Load() > 0 }

// keepConnected runs one session after another until stop ends. Handlers
// run under work, which outlives stop by the drain time.
func (w *Worker) keepConnected(stop, work context.Context, dialer transport.Dialer, turn int) {
	w.reconnect(stop, turn, func(to destination) (bool, error) {
		c := session{Worker: w, stop: stop, work: work, destination: to}
		err := c.run(dialer)
		return c.accepted, err
	})
}

func (w *Worker) handle(ctx context.Context, request [][]byte) (reply [][]byte, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return w.cfg.Handler(ctx, request)
}

// refuse takes the place of the Handler for a request that is too large.
func (w *Worker) refuse(context.Context, [][]byte) ([][]byte, error) {
	if w.cfg.TooLarge == nil {
		return nil, errors.New("the request is too large")
	}
	return w.cfg.TooLarge, nil
}
