// Package wire reads and writes the messages of MDP/0.1 (ZeroMQ RFC 7), as a
// DEALER socket sees them.
package wire

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/titanicmq/titanic/internal/frame"
)

// A Kind is one of the protocol's commands. The values of the worker commands
// are their bytes on the wire.
type Kind byte

// The commands. A client's request and the reply to it look alike.
const (
	Client     Kind = iota // "", MDPC01, service, body...
	Ready                  // "", MDPW01, 0x01, service
	Request                // "", MDPW01, 0x02, address, "", body...
	Reply                  // "", MDPW01, 0x03, address, "", body...
	Heartbeat              // "", MDPW01, 0x04
	Disconnect             // "", MDPW01, 0x05
)

func (k Kind) String() string {
	return [...]string{"CLIENT", "READY", "REQUEST", "REPLY", "HEARTBEAT", "DISCONNECT"}[k]
}

// Liveness is how many heartbeats a peer may miss.
const Liveness = 3

const clientHeader, workerHeader = "MDPC01", "MDPW01"

var clientFrame, workerFrame = []byte(clientHeader), []byte(workerHeader)

// A Message is one command. Fields that its Kind does not have are empty.
type Message struct {
	Kind    Kind
	Service string
	Address []byte
	Body    [][]byte
}

// Parse reads a message. The RFC asks for at least one body frame, but common
// peers send none for an empty reply, so that is for the caller to judge.
func Parse(frames [][]byte) (Message, error) {
	if len(frames) < 3 || len(frames[0]) != 0 {
		return Message{}, errors.New("not an empty frame, a header and a command")
	}
	header, command, rest := string(frames[1]), frames[2], frames[3:]
	if header == clientHeader {
		return Message{Kind: Client, Service: string(command), Body: rest}, nil
	}
	if header != workerHeader {
		return Message{}, fmt.Errorf("unknown protocol header %.16q", header)
	}
	if len(command) != 1 || Kind(command[0]) < Ready || Kind(command[0]) > Disconnect {
		return Message{}, fmt.Errorf("unknown worker command %.16q", command)
	}
	switch kind := Kind(command[0]); {
	case kind == Ready && len(rest) == 1:
		return Message{Kind: kind, Service: string(rest[0])}, nil
	case (kind == Request || kind == Reply) && len(rest) >= 2 && len(rest[1]) == 0:
		return Message{Kind: kind, Address: rest[0], Body: rest[2:]}, nil
	case (kind == Heartbeat || kind == Disconnect) && len(rest) == 0:
		return Message{Kind: kind}, nil
	default:
		return Message{}, fmt.Errorf("wrong frames for %s", kind)
	}
}

// Frames writes the message. A missing body becomes one empty frame.
func (m Message) Frames() [][]byte {
	frames := make([][]byte, 1, 5+max(1, len(m.Body)))
	if m.Kind == Client {
		frames = append(frames, clientFrame, []byte(m.Service))
		return append(frames, Padded(m.Body)...)
	}
	frames = append(frames, workerFrame, []byte{byte(m.Kind)})
	switch m.Kind {
	case Ready:
		return append(frames, []byte(m.Service))
	case Request, Reply:
		return append(append(frames, m.Address, nil), Padded(m.Body)...)
	default:
		return frames
	}
}

// Padded returns body, or one empty frame if it has none.
func Padded(body [][]byte) [][]byte {
	if len(body) == 0 {
		return [][]byte{{}}
	}
	return body
}

// Trace logs a message at debug level, without its body.
func Trace(log *slog.Logger, event string, m Message) {
	if log.Enabled(context.Background(), slog.LevelDebug) {
		log.Debug(event, "kind", m.Kind.String(), "service", fmt.Sprintf("%.255s", m.Service),
			"frames", len(m.Body), "bytes", frame.Size(m.Body))
	}
}
