package multiplex

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// Header is the first frame of every message. The second is the packet.
	Header = "MDPX01"
	// MaxPacket bounds the bytes of a packet, so that its message is never transport.Large.
	MaxPacket = 65_000
	// MaxSmall is the size of the largest command that is sent whole.
	MaxSmall = 60 << 10
	// Window is the credit, in bytes of pieces, with which each side begins.
	Window = 1 << 20

	// fixedSize is that of a command's kind, id, number and count of frames.
	fixedSize = 1 + 8 + 4 + 4
)

// A Kind says what a Command is. The values are those on the wire.
type Kind byte

// The kinds, each with the fields that it uses.
const (
	// Of the connection
	Welcome Kind = 1 // accepts the offer
	Ping    Kind = 2 // Number: the milliseconds until the next, or 0
	Pong    Kind = 3
	Goodbye Kind = 4 // Number: 1 if the worker will claim its attempts
	Piece   Kind = 5 // Number: the size of the whole command, or 0 to abandon it. Frames: bytes
	Credit  Kind = 6 // Number: bytes

	// Toward a worker. Each has an ID.
	Request Kind = 10 // Number: 1 if the reply may come in parts. Frames: service, body...
	Run     Kind = 11 // Frames: service, label, body...
	Stop    Kind = 12
	Release Kind = 13
	Resume  Kind = 14

	// From a worker. Each has an ID.
	Reply    Kind = 20 // Frames: body...
	Part     Kind = 21 // Frames: body...
	Failed   Kind = 22 // Number: a reason
	Progress Kind = 23 // Number: millionths. Frames: text
	Claim    Kind = 24 // Number: the attempt's age in milliseconds. Frames: service, label, ClaimRunning or ClaimFinished
	Waiting  Kind = 25
	Started  Kind = 26
	Assigned Kind = 27 // Frames: worker

	// Of services
	Ready    Kind = 30 // Number: slots. Frames: service, name
	Watch    Kind = 31
	Capacity Kind = 32 // ID: 1 if a worker is multiplexed. Number: slots. Frames: service
	Workers  Kind = 33 // ID
)

// The last frame of a Claim.
const (
	ClaimRunning  = "running"
	ClaimFinished = "finished"
)

var kindNames = [256]string{
	Welcome: "WELCOME", Ping: "PING", Pong: "PONG", Goodbye: "GOODBYE", Piece: "PIECE", Credit: "CREDIT",
	Request: "REQUEST", Run: "RUN", Stop: "STOP", Release: "RELEASE", Resume: "RESUME",
	Reply: "REPLY", Part: "PART", Failed: "FAILED", Progress: "PROGRESS", Claim: "CLAIM", Waiting: "WAITING", Started: "STARTED",
	Assigned: "ASSIGNED",
	Ready:    "READY", Watch: "WATCH", Capacity: "CAPACITY", Workers: "WORKERS",
}

func (k Kind) String() string {
	if kindNames[k] == "" {
		return fmt.Sprintf("command %d", byte(k))
	}
	return kindNames[k]
}

// namingFrames is how many frames a kind must have, before any body.
var namingFrames = [256]uint8{Piece: 1, Request: 1, Run: 2, Progress: 1, Claim: 3, Assigned: 1, Ready: 2, Capacity: 1}

// hasService reports whether a kind's first frame is a service's name.
func (k Kind) hasService() bool {
	return k == Request || k == Run || k == Claim || k == Ready || k == Capacity
}

// hasBody reports whether a kind may be large.
func (k Kind) hasBody() bool { return k == Request || k == Run || k == Reply || k == Part }

// isOfRequest reports whether a kind's ID is that of a request.
func (k Kind) isOfRequest() bool { return k >= Request && k <= Assigned }

// A Command is one instruction to the other side. Service and Label stand for its first
// frames, in the kinds that have them, and Frames are the rest.
type Command struct {
	Kind    Kind
	ID      uint64
	Number  uint32
	Service string
	Label   []byte
	Frames  [][]byte
}

func (k Kind) hasLabel() bool { return k == Run || k == Claim }

// Size is the length of the encoded Command.
func (c *Command) Size() int {
	size := fixedSize + 4*len(c.Frames) + frame.Size(c.Frames)
	if c.Kind.hasService() {
		size += 4 + len(c.Service)
	}
	if c.Kind.hasLabel() {
		size += 4 + len(c.Label)
	}
	return size
}

// Append encodes the Command.
func (c *Command) Append(b []byte) []byte {
	b = c.appendHead(b)
	for _, f := range c.Frames {
		b = appendFrame(b, f)
	}
	return b
}

// appendHead encodes all that comes before Frames.
func (c *Command) appendHead(b []byte) []byte {
	count := uint32(len(c.Frames))
	if c.Kind.hasService() {
		count++
	}
	if c.Kind.hasLabel() {
		count++
	}
	b = appendFixed(b, c.Kind, c.ID, c.Number, count)
	if c.Kind.hasService() {
		b = appendFrame(b, c.Service)
	}
	if c.Kind.hasLabel() {
		b = appendFrame(b, c.Label)
	}
	return b
}

func appendFixed(b []byte, kind Kind, id uint64, number, count uint32) []byte {
	b = binary.BigEndian.AppendUint64(append(b, byte(kind)), id)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, number), count)
}

func appendFrame[F string | []byte](b []byte, f F) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(f))), f...)
}

var errShort = errors.New("it ends inside a command")

// A reader takes the fields of encoded commands. After an error it reads zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) frame() []byte {
	if len(r.rest) < 4 || uint64(binary.BigEndian.Uint32(r.rest)) > uint64(len(r.rest)-4) {
		r.rest, r.err = nil, errShort
		return nil
	}
	end := 4 + int(binary.BigEndian.Uint32(r.rest))
	f := r.rest[4:end:end]
	r.rest = r.rest[end:]
	return f
}

// head reads all of a command but its Frames, and returns how many of those follow. c's Service
// is kept if it is the same, which it usually is.
func (r *reader) head(c *Command) (frames int) {
	if len(r.rest) < fixedSize {
		r.rest, r.err = nil, errShort
		return 0
	}
	c.Kind, c.ID, c.Number = Kind(r.rest[0]), binary.BigEndian.Uint64(r.rest[1:]), binary.BigEndian.Uint32(r.rest[9:])
	count := binary.BigEndian.Uint32(r.rest[13:])
	r.rest, c.Label, c.Frames = r.rest[fixedSize:], nil, nil
	if count < uint32(namingFrames[c.Kind]) {
		r.rest, r.err = nil, fmt.Errorf("%s has too few frames", c.Kind)
		return 0
	}
	if c.Kind.hasService() {
		if name := r.frame(); string(name) != c.Service {
			c.Service = string(name)
		}
		count--
	}
	if c.Kind.hasLabel() {
		c.Label = r.frame()
		count--
	}
	return int(min(count, 1<<30))
}

// command reads a whole command, whose Label and Frames then share the reader's memory.
func (r *reader) command(c *Command) {
	count := r.head(c)
	if count > len(r.rest)/4 {
		r.rest, r.err = nil, errShort
	}
	if r.err != nil || count == 0 {
		return
	}
	c.Frames = make([][]byte, count)
	for i := range c.Frames {
		c.Frames[i] = r.frame()
	}
}

// ownFrames moves a command's Frames to memory of their own. Otherwise a small body that is
// kept for long would keep its whole packet.
func (c *Command) ownFrames() {
	own := make([]byte, frame.Size(c.Frames))
	for i, f := range c.Frames {
		n := copy(own, f)
		c.Frames[i], own = own[:n:n], own[n:]
	}
}
