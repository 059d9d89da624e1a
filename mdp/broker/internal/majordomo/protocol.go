package majordomo

import (
	"log/slog"
	"slices"

	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// A protocol writes the messages of one version of MDP. It implements
// routing.ClientProtocol and routing.WorkerProtocol.
type protocol struct {
	version  wire.Version
	envelope [][]byte // what came before one call, and so goes before its answers
	log      *slog.Logger
}

func (p *protocol) write(m wire.Message) [][]byte {
	m.Version = p.version
	wire.Trace(p.log, "send", m)
	if p.envelope != nil {
		return slices.Concat(p.envelope, m.Frames())
	}
	return m.Frames()
}

func (p *protocol) Answer(service string, body [][]byte) [][]byte {
	return p.write(wire.Message{Kind: wire.Answer, Service: service, Body: body})
}

func (p *protocol) AnswerPart(service string, body [][]byte) [][]byte {
	return p.write(wire.Message{Kind: wire.AnswerPart, Service: service, Body: body})
}

func (p *protocol) Request(address string, body [][]byte) [][]byte {
	return p.write(wire.Message{Kind: wire.Request, Address: []byte(address), Body: body})
}

func (p *protocol) Heartbeat() [][]byte { return p.write(wire.Message{Kind: wire.Heartbeat}) }
func (p *protocol) Dismissal() [][]byte { return p.write(wire.Message{Kind: wire.Disconnect}) }
