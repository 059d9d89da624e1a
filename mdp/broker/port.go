package broker

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// A port carries the calls of the dispatcher in this process to the broker's goroutine. It
// implements delivery.Port.
type port struct {
	broker     *Broker
	dispatcher routing.Dispatcher
	onClaim    func(delivery.Claim)
}

func (p *port) Watch(service string, report func(delivery.Capacity)) (stop func()) {
	return p.broker.watch(service, report)
}

func (p *port) Send(service string, label delivery.Label, request [][]byte, to delivery.Listener) delivery.Handle {
	a := p.broker.machine.NewAttempt(&p.dispatcher, service, label, request, to)
	p.broker.start(a)
	return handle{a}
}

func (p *port) OnClaim(report func(delivery.Claim)) {
	p.onClaim, p.dispatcher.OnClaim = report, p.reportClaim
	p.broker.router.Post(p.addDispatcher)
}

func (p *port) addDispatcher() { p.broker.machine.AddDispatcher(&p.dispatcher) }

func (p *port) reportClaim(a *routing.Attempt, claim delivery.Claim) {
	claim.Attempt = handle{a}
	p.onClaim(claim)
}

func (p *port) Workers() []delivery.Worker { return ask(p.broker, p.broker.machine.Workers, nil) }

// A handle lets any goroutine steer an attempt.
type handle struct{ attempt *routing.Attempt }

func (h handle) Stop()    { h.attempt.Post(h.attempt.Stop) }
func (h handle) Release() { h.attempt.Post(h.attempt.Release) }

func (h handle) Resume(to delivery.Listener) {
	h.attempt.Post(func() { h.attempt.Resume(to) })
}
