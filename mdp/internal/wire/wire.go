// Package wire reads and writes the messages of MDP/0.1 (ZeroMQ RFC 7) and
// MDP/0.2 (RFC 18), as a DEALER socket sees them. It also reads the ways in which
// widely used libraries depart from those.
package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// A Version is one of the protocol's.
type Version byte

// The versions.
const (
	V01 Version = iota // each message starts with an empty frame
	V02
	// Majortomo is 0.2 as the Python library of that name speaks it. Each message starts
	// with an empty frame, clients use the workers' codes, and answers name no service.
	Majortomo
	// Versions is how many there are.
	Versions
)

func (v Version) String() string { return [...]string{"0.1", "0.2", "0.2 of majortomo"}[v] }

// A Kind is one of the protocol's commands.
type Kind byte

// The commands, with the frames that follow their header and code.
const (
	Call       Kind = iota // service, body...
	AnswerPart             // service, body...
	Answer                 // service, body...; in 0.1 it is read as a Call, which it looks like
	Ready                  // service
	Request                // address, "", body...
	ReplyPart              // address, "", body...
	Reply                  // address, "", body...
	Heartbeat
	Disconnect
	kinds
)

func (k Kind) String() string {
	return [...]string{"CALL", "ANSWER-PART", "ANSWER", "READY", "REQUEST", "REPLY-PART", "REPLY", "HEARTBEAT", "DISCONNECT"}[k]
}

// OfClient reports whether a command passes between a client and the broker.
func (k Kind) OfClient() bool { return k <= Answer }

// openings has the frames with which each command begins. 0.1 has no parts.
var openings = [...][kinds][][]byte{
	V01: {
		Call: frame.Text("", "MDPC01"), Answer: frame.Text("", "MDPC01"),
		Ready: frame.Text("", "MDPW01", "\x01"), Request: frame.Text("", "MDPW01", "\x02"), Reply: frame.Text("", "MDPW01", "\x03"),
		Heartbeat: frame.Text("", "MDPW01", "\x04"), Disconnect: frame.Text("", "MDPW01", "\x05"),
	},
	V02: {
		Call: frame.Text("MDPC02", "\x01"), AnswerPart: frame.Text("MDPC02", "\x02"), Answer: frame.Text("MDPC02", "\x03"),
		Ready: frame.Text("MDPW02", "\x01"), Request: frame.Text("MDPW02", "\x02"),
		ReplyPart: frame.Text("MDPW02", "\x03"), Reply: frame.Text("MDPW02", "\x04"),
		Heartbeat: frame.Text("MDPW02", "\x05"), Disconnect: frame.Text("MDPW02", "\x06"),
	},
	Majortomo: {
		Call: frame.Text("", "MDPC02", "\x02"), AnswerPart: frame.Text("", "MDPC02", "\x03"), Answer: frame.Text("", "MDPC02", "\x04"),
		Ready: frame.Text("", "MDPW02", "\x01"), Request: frame.Text("", "MDPW02", "\x02"),
		ReplyPart: frame.Text("", "MDPW02", "\x03"), Reply: frame.Text("", "MDPW02", "\x04"),
		Heartbeat: frame.Text("", "MDPW02", "\x05"), Disconnect: frame.Text("", "MDPW02", "\x06"),
	},
}

const (
	// Liveness is how many heartbeats a peer may miss.
	Liveness = 3

	// Ping is the service that a client calls to learn whether a broker is alive.
	// MMI answers it with 501. To the passive broker of a pair it is no call for service.
	Ping = "mmi.ping"
)

// A Message is one command. Fields that its Kind does not have are empty.
type Message struct {
	Version Version
	Kind    Kind
	Service string
	Address []byte
	Body    [][]byte
}

// Parse reads a message. The RFCs ask for at least one body frame, but common
// peers send none for an empty reply, so that is for the caller to judge.
func Parse(frames [][]byte) (m Message, err error) {
	m.Version = versionOf(frames)
	for m.Kind < kinds && !opens(frames, openings[m.Version][m.Kind]) {
		m.Kind++
	}
	if m.Kind == kinds {
		return Message{}, unknownCommand(frames)
	}
	switch rest := frames[len(openings[m.Version][m.Kind]):]; {
	case m.namesNoService():
		m.Body = rest
	case m.Kind.OfClient() && len(rest) >= 1:
		m.Service, m.Body = string(rest[0]), rest[1:]
	case m.Kind == Ready && len(rest) == 1:
		m.Service = string(rest[0])
	case m.Kind.addressed() && len(rest) >= 2 && len(rest[1]) == 0:
		m.Address, m.Body = rest[0], rest[2:]
	case (m.Kind == Reply || m.Kind == ReplyPart) && len(rest) >= 1: // the Guide's PHP worker leaves out the empty frame
		m.Address, m.Body = rest[0], rest[1:]
	case m.Kind == Heartbeat && len(rest) == 0:
	case m.Kind == Disconnect && len(rest) <= 1: // the worker of zeromq.js adds its service
	default:
		return Message{}, fmt.Errorf("wrong frames for %s", m.Kind)
	}
	return m, nil
}

func versionOf(frames [][]byte) Version {
	switch {
	case len(frames) > 0 && len(frames[0]) > 0:
		return V02
	case len(frames) > 1 && isHeader02(frames[1]):
		return Majortomo
	}
	return V01
}

func isHeader02(f []byte) bool { return string(f) == "MDPC02" || string(f) == "MDPW02" }

// unknownCommand quotes the header, if there is something like one. Other frames may be secret.
func unknownCommand(frames [][]byte) error {
	for _, f := range frames[:min(len(frames), 2)] {
		if bytes.HasPrefix(f, []byte("MDP")) && len(f) <= len("MDPC01") {
			return fmt.Errorf("it has the header %q, but is no command of MDP/0.1 or 0.2", f)
		}
	}
	return errors.New("it has no header of MDP")
}

// CutEnvelope splits off the frames that come before a message's leading empty one. A REQ
// socket with ZMQ_REQ_CORRELATE puts one there, and so does a proxy. An answer must begin
// with them too.
func CutEnvelope(frames [][]byte) (envelope, message [][]byte) {
	const maxFrames, maxFrame = 8, 255
	end := slices.IndexFunc(frames[:min(len(frames), maxFrames+1)], func(f []byte) bool { return len(f) == 0 || len(f) > maxFrame })
	if end <= 0 || len(frames[end]) > 0 || isHeader02(frames[0]) {
		return nil, frames
	}
	return frames[:end:end], frames[end:]
}

func (m Message) namesNoService() bool {
	return m.Version == Majortomo && (m.Kind == AnswerPart || m.Kind == Answer)
}

func (k Kind) addressed() bool { return k == Request || k == ReplyPart || k == Reply }

func opens(frames, opening [][]byte) bool {
	if opening == nil || len(frames) < len(opening) {
		return false
	}
	for i, f := range opening {
		if string(frames[i]) != string(f) {
			return false
		}
	}
	return true
}

// Frames writes the message. A missing body becomes one empty frame.
func (m Message) Frames() [][]byte {
	opening, between := openings[m.Version][m.Kind], 1
	if m.Kind.addressed() {
		between = 2
	}
	frames := append(make([][]byte, 0, len(opening)+between+max(1, len(m.Body))), opening...)
	switch {
	case m.namesNoService():
		return append(frames, parts.Padded(m.Body)...)
	case m.Kind.OfClient():
		return append(append(frames, []byte(m.Service)), parts.Padded(m.Body)...)
	case m.Kind == Ready:
		return append(frames, []byte(m.Service))
	case m.Kind.addressed():
		return append(append(frames, m.Address, nil), parts.Padded(m.Body)...)
	}
	return frames
}

// Trace logs a message at debug level, without its body.
func Trace(log *slog.Logger, event string, m Message) {
	if log.Enabled(context.Background(), slog.LevelDebug) {
		log.Debug(event, "kind", m.Kind.String(), "mdp", m.Version.String(), "service", fmt.Sprintf("%.255s", m.Service),
			"frames", len(m.Body), "bytes", frame.Size(m.Body))
	}
}
