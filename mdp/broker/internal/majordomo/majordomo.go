// Package majordomo connects the routing core to peers that speak MDP/0.1 (ZeroMQ
// RFC 7) or MDP/0.2 (RFC 18), and answers their MMI queries (RFC 8).
package majordomo

import (
	"log/slog"
	"strings"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// MMIPrefix begins the names of the services that the broker answers itself.
const MMIPrefix = "mmi."

// An Adapter turns messages into calls of a Core.
type Adapter struct {
	core      *routing.Core
	log       *slog.Logger
	admit     func(isPing bool) bool
	protocols [2]protocol // by version
}

// New returns an Adapter. It asks admit before it serves each call of a client.
func New(core *routing.Core, log *slog.Logger, admit func(isPing bool) bool) *Adapter {
	return &Adapter{core, log, admit, [...]protocol{wire.V01: {wire.V01, log}, wire.V02: {wire.V02, log}}}
}

// Message takes one message from the transport.
func (a *Adapter) Message(from transport.Peer, key curve.Key, frames [][]byte) {
	a.core.Identify(from, key)
	m, err := wire.Parse(frames)
	if err != nil {
		a.log.Debug("malformed message", "error", err)
		a.core.Malformed(from)
		return
	}
	wire.Trace(a.log, "receive", m)
	protocol := &a.protocols[m.Version]
	worker := routing.Worker{Peer: from, Key: key, Protocol: protocol}
	switch m.Kind {
	case wire.Call:
		a.call(routing.Client{Peer: from, Key: key, Protocol: protocol}, m)
	case wire.AnswerPart, wire.Answer:
		a.core.Drop(routing.DropMalformed)
	case wire.Ready:
		a.core.Register(worker, m.Service)
	case wire.ReplyPart:
		a.core.ReplyPart(worker, m.Address, m.Body)
	case wire.Reply:
		a.core.Reply(worker, m.Address, m.Body)
	case wire.Heartbeat:
		a.core.Heartbeat(worker)
	case wire.Disconnect:
		a.core.Goodbye(from)
	default:
		a.core.Unexpected(worker)
	}
}

func (a *Adapter) call(from routing.Client, m wire.Message) {
	if !a.admit(m.Service == wire.Ping) {
		return
	}
	if strings.HasPrefix(m.Service, MMIPrefix) {
		a.core.Query(from, m.Service, m.Body, query{m.Service, parts.Padded(m.Body)}.answer)
	} else {
		a.core.Call(from, m.Service, m.Body)
	}
}

// A query is a call to MMI.
type query struct {
	service string
	body    [][]byte
}

func (q query) answer(present func(service string) bool) [][]byte {
	switch {
	case q.service != "mmi.service":
		return frame.Text("501")
	case present(string(q.body[0])):
		return frame.Text("200")
	}
	return frame.Text("404")
}
