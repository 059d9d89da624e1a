package server

import (
	"context"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/policy/tsppolicy"
	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

// embedded is our broker in this process. It calls the services directly, knows
// each service's workers, and tells at once when one is lost.
type embedded struct {
	*broker.Broker
	host *mailbox.Host // runs other parts of the server on the broker's goroutine
	port delivery.Port
}

func newEmbedded(cfg Config, handlers map[string]service.Handler) (brokerLink, error) {
	integrated := map[string]broker.Handler{}
	for name, handle := range handlers {
		integrated[name] = func(request [][]byte, call broker.Call) { handle(request, call) }
	}
	brokerConfig := broker.Config{
		Bind: cfg.Bind, Heartbeat: cfg.Heartbeat, Curve: cfg.Curve, Transport: cfg.Transport, NoMultiplex: cfg.NoMultiplex,
		MaxJoined: cfg.MaxMessage, Handlers: integrated, Logger: cfg.Logger,
	}
	shared := &embedding.Server{Policy: tsppolicy.Policy{MaxMessage: cfg.MaxMessage}, Host: &mailbox.Host{}}
	embedding.Set(&brokerConfig, shared)
	b, err := broker.Listen(brokerConfig)
	if err != nil {
		return nil, err
	}
	return embedded{b, shared.Host, shared.Port}, nil
}

func (e embedded) endpoints() []string           { return e.Endpoints() }
func (e embedded) reachable() error              { return e.Ready() }
func (e embedded) run(ctx context.Context) error { return e.Run(ctx) }

func (embedded) maxWaiters() int { return manyWaiters }

func (e embedded) Watch(service string, report func(delivery.Capacity)) dispatch.Watch {
	return embeddedWatch(e.port.Watch(service, report))
}

// An embeddedWatch hears of every worker at once, so a new job changes nothing.
type embeddedWatch func()

func (embeddedWatch) NewJob()    {}
func (stop embeddedWatch) Stop() { stop() }

func (e embedded) Send(service string, label delivery.Label, request [][]byte, to delivery.Listener) (_ delivery.Handle, lossy bool) {
	return e.port.Send(service, label, request, to), false
}

func (e embedded) Listen(claim func(delivery.Claim), connected func(bool)) {
	e.port.OnClaim(claim)
	connected(true)
}
