package server

import (
	"context"
	"errors"

	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/policy/tsppolicy"
	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

const embeddedWaiters = 100_000

// embedded is our broker in this process. It calls the services directly, knows
// each service's workers, and tells at once when one is lost.
type embedded struct {
	*broker.Broker
	host *mailbox.Host // runs other parts of the server on the broker's goroutine
}

func newEmbedded(cfg Config, handlers map[string]service.Handler) (brokerLink, error) {
	integrated := map[string]broker.Handler{}
	for name, handle := range handlers {
		integrated[name] = func(request [][]byte, call broker.Call) { handle(request, call) }
	}
	brokerConfig := broker.Config{
		Bind: cfg.Bind, Heartbeat: cfg.Heartbeat, Curve: cfg.Curve, Transport: cfg.Transport,
		MaxJoined: cfg.MaxMessage, Handlers: integrated, Logger: cfg.Logger,
	}
	host := &mailbox.Host{}
	embedding.Set(&brokerConfig, tsppolicy.Policy{MaxMessage: cfg.MaxMessage}, host)
	b, err := broker.Listen(brokerConfig)
	if err != nil {
		return nil, err
	}
	return embedded{b, host}, nil
}

func (e embedded) endpoints() []string           { return e.Endpoints() }
func (e embedded) reachable() error              { return e.Ready() }
func (e embedded) run(ctx context.Context) error { return e.Run(ctx) }

func (e embedded) Watch(service string, report func(capacity int)) dispatch.Watch {
	return embeddedWatch(e.Broker.Watch(service, report))
}

// An embeddedWatch hears of every worker at once, so a new job changes nothing.
type embeddedWatch func()

func (embeddedWatch) NewJob()    {}
func (stop embeddedWatch) Stop() { stop() }

// Send has nothing to cancel: MDP cannot call a worker back.
func (e embedded) Send(service string, request [][]byte, done func([][]byte, error)) (cancel func()) {
	e.Broker.Send(service, request, func(reply [][]byte, err error) {
		switch {
		case errors.Is(err, broker.ErrTooLarge):
			err = dispatch.ErrTooLarge
		case errors.Is(err, broker.ErrWorkerLeft):
			err = dispatch.Interruption{Cause: err}
		case err != nil && !errors.Is(err, broker.ErrWorkerLost):
			err = dispatch.ErrNotSent
		}
		done(reply, err)
	})
	return func() {}
}
