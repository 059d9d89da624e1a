package broker

import (
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/policy/tsppolicy"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker/internal/majordomo"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// A machine is the whole broker without its socket and its clock: the routing
// core, the protocol adapter in front of it, and its place in a pair. It
// implements transport.Events.
type machine struct {
	*routing.Core
	*majordomo.Adapter
	pair *pair // nil outside one
}

func newMachine(cfg Config, socket transport.Sender, post func(task func()) bool) *machine {
	policy, _ := embedding.Get(cfg.embedded)
	if policy == nil {
		policy = tsppolicy.Policy{} // a Titanic may run beside any Broker
	}
	m := &machine{Core: routing.New(routing.Config{
		Heartbeat: cfg.Heartbeat, Expiry: cfg.Expiry, QueueSize: cfg.QueueSize, MaxJoined: cfg.MaxJoined,
		Keys: cfg.Curve, Handlers: cfg.handlers(), Logger: cfg.Logger,
		Policy: policy, CheckName: mdp.CheckService, ReservedPrefix: majordomo.MMIPrefix,
		Socket: socket, Post: post,
	})}
	m.Adapter = majordomo.New(m.Core, cfg.Logger, m.admitCall)
	return m
}

func (m *machine) admitCall(isPing bool) bool { return m.pair == nil || m.pair.admitCall(isPing) }

// advance does what is due, and returns when it should next be called if nothing happens.
func (m *machine) advance() time.Time {
	if m.pair == nil {
		return m.Advance()
	}
	return deadline.Earliest(m.Advance(), m.pair.advance())
}

// ready returns nil if calls are served, and else why not.
func (m *machine) ready() error {
	switch {
	case m.Draining():
		return ErrStopped
	case m.pair != nil:
		return m.pair.ready()
	}
	return nil
}

func (m *machine) pairStatus() PairStatus {
	if m.pair == nil {
		return PairStatus{}
	}
	return m.pair.status()
}
