package server

import (
	"context"
	"errors"

	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

const embeddedWaiters = 100_000

// embedded is our broker in this process. It calls the services directly, knows
// each service's workers, and tells at once when one is lost.
type embedded struct{ *broker.Broker }

func newEmbedded(cfg Config, handlers map[string]service.Handler) (transport, error) {
	integrated := map[string]broker.Service{}
	for name, handle := range handlers {
		integrated[name] = handle
	}
	b, err := broker.Listen(broker.Config{
		Bind: cfg.Bind, Heartbeat: cfg.Heartbeat, Curve: cfg.Curve, MaxJoined: cfg.MaxMessage, Integrated: integrated, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, err
	}
	return embedded{b}, nil
}

func (e embedded) endpoints() []string           { return e.Endpoints() }
func (e embedded) reachable() error              { return e.Ready() }
func (e embedded) run(ctx context.Context) error { return e.Run(ctx) }

// Send has nothing to cancel: MDP cannot call a worker back.
func (e embedded) Send(service string, request [][]byte, done func([][]byte, error)) (cancel func()) {
	e.Broker.Send(service, request, func(reply [][]byte, err error) {
		if errors.Is(err, broker.ErrTooLarge) {
			err = dispatch.ErrTooLarge
		} else if err != nil && !errors.Is(err, broker.ErrWorkerLost) {
			err = dispatch.ErrNotSent
		}
		done(reply, err)
	})
	return func() {}
}
