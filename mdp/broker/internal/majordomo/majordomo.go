// Package majordomo connects the routing core to peers that speak MDP/0.1 (ZeroMQ
// RFC 7) or MDP/0.2 (RFC 18), and answers their MMI queries (RFC 8).
package majordomo

import (
	"errors"
	"log/slog"
	"strings"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
	"github.com/titanicmq/titanic/mdp/internal/parts"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// MMIPrefix begins the names of the services that the broker answers itself.
const MMIPrefix = "mmi."

// strayAddress is where the example worker of zeromq.js sends a reply to each heartbeat.
// It sends no heartbeats of its own, and does not come back once it is dismissed.
const strayAddress = "undefined"

var (
	errAnswer   = errors.New("only a broker sends answers")
	errEnvelope = errors.New("a worker's command has frames before its empty one")
)

// An Adapter turns messages into calls of a Core.
type Adapter struct {
	core      *routing.Core
	log       *slog.Logger
	admit     func(isPing bool) bool
	protocols [wire.Versions]protocol
}

// New returns an Adapter. It asks admit before it serves each call of a client. Those that
// are not admitted count as dropped by a passive broker, except for pings.
func New(core *routing.Core, log *slog.Logger, admit func(isPing bool) bool) *Adapter {
	a := &Adapter{core: core, log: log, admit: admit}
	for version := range wire.Versions {
		a.protocols[version] = protocol{version: version, log: log}
	}
	return a
}

// parse also returns the protocol in which the message's sender is to be answered.
func (a *Adapter) parse(frames [][]byte) (wire.Message, *protocol, error) {
	envelope, frames := wire.CutEnvelope(frames)
	m, err := wire.Parse(frames)
	switch {
	case err != nil:
		return m, nil, err
	case m.Kind == wire.AnswerPart || m.Kind == wire.Answer:
		return m, nil, errAnswer
	case envelope == nil:
		return m, &a.protocols[m.Version], nil
	case m.Kind != wire.Call:
		return m, nil, errEnvelope
	}
	return m, &protocol{m.Version, envelope, a.log}, nil
}

// Message takes the event of that name from the transport.
func (a *Adapter) Message(from *transport.Peer, frames [][]byte) { a.take(from, frames, nil) }

// TooLarge takes the event of that name from the transport.
func (a *Adapter) TooLarge(from *transport.Peer, discarded *transport.TooLargeError) {
	a.take(from, discarded.Head, discarded)
}

// Limit answers the transport's question of that name.
func (a *Adapter) Limit(from *transport.Peer, head [][]byte) int {
	switch m, _, err := a.parse(head); {
	case err != nil:
		return 0
	case m.Kind != wire.Call:
		return a.core.ReplyLimit(from)
	default:
		return CallLimit(a.core, from, m.Service, m.Body)
	}
}

// take handles a message, or the head of one that was discarded.
func (a *Adapter) take(from *transport.Peer, frames [][]byte, discarded *transport.TooLargeError) {
	m, protocol, err := a.parse(frames)
	if err != nil {
		a.core.Malformed(from, frames, err)
		return
	}
	wire.Trace(a.log, "receive", m)
	if m.Kind != wire.Call {
		if discarded != nil {
			a.core.ReplyTooLarge(from)
		}
		a.command(routing.Worker{Peer: from, Protocol: protocol, Message: frames}, m)
	} else if isPing := m.Service == wire.Ping; a.admit(isPing) {
		Call(a.core, routing.Client{Peer: from, Protocol: protocol, TakesParts: m.Version != wire.V01}, m.Service, m.Body, discarded)
	} else if !isPing {
		a.core.Drop(routing.DropPassive, from, frames)
	}
}

func (a *Adapter) command(from routing.Worker, m wire.Message) {
	if m.Kind == wire.Reply && string(m.Address) == strayAddress && !a.core.AwaitsReply(from.Peer, m.Address) {
		m.Kind = wire.Heartbeat
	}
	switch m.Kind {
	case wire.Ready:
		a.core.Register(from, m.Service)
	case wire.ReplyPart:
		a.core.ReplyPart(from, m.Address, m.Body)
	case wire.Reply:
		a.core.Reply(from, m.Address, m.Body)
	case wire.Heartbeat:
		a.core.Heartbeat(from)
	case wire.Disconnect:
		a.core.Goodbye(from.Peer)
	default:
		a.core.Unexpected(from)
	}
}

// Call passes a call to a Core, or answers it if it is for MMI. If the transport has discarded
// the call, body is its head.
func Call(core *routing.Core, from routing.Client, service string, body [][]byte, discarded *transport.TooLargeError) {
	if strings.HasPrefix(service, MMIPrefix) {
		core.Query(from, service, body, query{service, parts.Padded(body)}.answer)
	} else if discarded != nil {
		core.CallTooLarge(from, service, body, discarded)
	} else {
		core.Call(from, service, body)
	}
}

// CallLimit returns the most bytes that a large call may have.
func CallLimit(core *routing.Core, from *transport.Peer, service string, head [][]byte) int {
	if strings.HasPrefix(service, MMIPrefix) {
		return 0
	}
	return core.CallLimit(from, service, head)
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
