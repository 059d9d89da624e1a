package broker

import (
	"time"

	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/embedding"
	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/policy/tsppolicy"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker/internal/majordomo"
	"github.com/titanicmq/titanic/mdp/broker/internal/multiplexed"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

// A machine is the whole broker without its socket and its clock: the routing
// core, the protocol adapters in front of it, and its place in a pair. It
// implements transport.Events.
type machine struct {
	*routing.Core
	plain       *majordomo.Adapter
	multiplexed *multiplexed.Adapter
	noMultiplex bool
	pair        *pair // nil outside one
}

func newMachine(cfg Config, socket transport.Sender, post func(task func()) bool) *machine {
	var rules policy.Policy = tsppolicy.Policy{} // a Titanic may run beside any Broker
	if server := embedding.Get(cfg.embedded); server != nil {
		rules = server.Policy
	}
	m := &machine{noMultiplex: cfg.NoMultiplex, Core: routing.New(routing.Config{
		Heartbeat: cfg.Heartbeat, Expiry: cfg.Expiry, QueueSize: cfg.QueueSize, MaxJoined: cfg.MaxJoined,
		Keys: cfg.Curve, Handlers: cfg.handlers(), Logger: cfg.Logger,
		Policy: rules, CheckName: mdp.CheckService, ReservedPrefix: majordomo.MMIPrefix,
		Socket: socket, Post: post,
	})}
	m.plain = majordomo.New(m.Core, cfg.Logger, m.admitCall)
	m.multiplexed = multiplexed.New(multiplexed.Config{Core: m.Core, Socket: socket, Logger: cfg.Logger, QueueSize: cfg.QueueSize, Admit: m.admitCall})
	return m
}

func (m *machine) Message(from *transport.Peer, frames [][]byte) {
	if m.noMultiplex || !m.multiplexed.Take(from, frames) {
		m.plain.Message(from, frames)
	}
}

// Limit allows a multiplexed peer no large message, since a packet is never one.
func (m *machine) Limit(from *transport.Peer, head [][]byte) int {
	if m.multiplexed.Has(from) {
		return 0
	}
	return m.plain.Limit(from, head)
}

func (m *machine) TooLarge(from *transport.Peer, discarded *transport.TooLargeError) {
	if !m.multiplexed.Take(from, nil) {
		m.plain.TooLarge(from, discarded)
	}
}

func (m *machine) Closed(peer *transport.Peer) {
	m.Core.Closed(peer)
	m.multiplexed.Closed(peer)
}

func (m *machine) Writable(peer *transport.Peer) {
	m.Core.Writable(peer)
	m.multiplexed.Writable(peer)
}

func (m *machine) admitCall(isPing bool) bool { return m.pair == nil || m.pair.admitCall(isPing) }

// advance does what is due, and returns when it should next be called if nothing happens.
func (m *machine) advance() time.Time {
	next := deadline.Earliest(m.Advance(), m.multiplexed.Advance())
	if m.pair != nil {
		next = deadline.Earliest(next, m.pair.advance())
	}
	if m.multiplexed.Flush() {
		return m.Now()
	}
	return next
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
