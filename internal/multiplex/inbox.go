package multiplex

import (
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// creditStep is the least credit that is given at a time.
	creditStep = Window / 4
	// growth is the factor by which the buffer of a large command grows. So a peer must
	// send a quarter of what is allocated for it, whatever size it claims.
	growth = 4
)

// A Receiver takes the commands of one connection, apart from Piece.
type Receiver interface {
	// Command may keep c's Frames, but neither c nor its Label. An error ends the connection.
	Command(c *Command) error
	// Limit returns the most bytes that the Frames of a large command may have. The head has no Frames.
	Limit(head *Command) int
	// TooLarge takes the place of Command for one that was discarded.
	TooLarge(head *Command, discarded *transport.TooLargeError) error
}

// An Inbox turns the packets of one connection into commands.
type Inbox struct {
	command  Command // it is used again for each
	arriving *Arriving
	owed     int // bytes of pieces for which no credit has been given back
}

// An Arriving is a large command of which some pieces are missing.
type Arriving struct {
	// Head is the command without its Frames.
	Head Command
	Size int

	received  int
	bytes     []byte
	discarded *transport.TooLargeError // if set, no bytes are kept
}

// IsPacket reports whether a message is one of this protocol.
func IsPacket(message [][]byte) bool { return len(message) == 2 && string(message[0]) == Header }

var header = []byte(Header)

// Message returns the frames that carry a packet.
func Message(packet []byte) [][]byte { return [][]byte{header, packet} }

// Read passes on the commands of a packet, and returns how many it had. That leaves out each
// Assigned, which comes along with another command and gives rise to no answer. After an error,
// the connection is of no more use.
func (in *Inbox) Read(packet []byte, to Receiver) (commands int, err error) {
	if len(packet) > MaxPacket {
		return 0, fmt.Errorf("a packet has %d bytes, and the limit is %d", len(packet), MaxPacket)
	}
	for r, c := (reader{rest: packet}), &in.command; len(r.rest) > 0 && err == nil; {
		switch r.command(c); {
		case r.err != nil:
			err = r.err
		case c.Kind == Piece:
			err = in.addPiece(int64(c.Number), c.Frames[0], to)
		default:
			c.ownFrames()
			err = to.Command(c)
		}
		if c.Kind != Assigned {
			commands++
		}
	}
	in.command.Label, in.command.Frames = nil, nil
	return commands, err
}

func (in *Inbox) addPiece(size int64, piece []byte, to Receiver) error {
	if in.owed += len(piece); in.owed > Window {
		return errors.New("it has sent more pieces than it had credit for")
	}
	if size == 0 {
		in.arriving = nil
		return nil
	}
	if in.arriving == nil {
		if err := in.begin(size, piece, to); err != nil {
			return err
		}
	}
	a := in.arriving
	if a.received += len(piece); a.received > a.Size || size != int64(a.Size) {
		return errors.New("its pieces do not add up to their command")
	}
	if a.discarded == nil {
		a.add(piece)
	}
	if a.received < a.Size {
		return nil
	}
	in.arriving = nil
	if a.discarded != nil {
		return to.TooLarge(&a.Head, a.discarded)
	}
	r := reader{rest: a.bytes}
	if r.command(&a.Head); r.err != nil || len(r.rest) > 0 {
		return errors.New("its pieces do not make one command")
	}
	return to.Command(&a.Head)
}

// begin takes the first piece of a command.
func (in *Inbox) begin(size int64, piece []byte, to Receiver) error {
	a, r := &Arriving{Size: int(size)}, reader{rest: piece}
	frames := r.head(&a.Head)
	if r.err != nil || !a.Head.Kind.hasBody() || int64(a.Size) != size {
		return errors.New("a first piece does not begin a command that has a body")
	}
	bytes := size - int64(len(piece)-len(r.rest)) - 4*int64(frames)
	if frames > transport.MaxFrames || bytes > int64(min(to.Limit(&a.Head), transport.MaxMessage)) {
		a.discarded = &transport.TooLargeError{Bytes: bytes, Frames: int64(frames)}
	}
	in.arriving = a
	return nil
}

// add keeps a piece. The sizes of the buffer lead up to that of the command.
func (a *Arriving) add(piece []byte) {
	if a.received > cap(a.bytes) {
		size := a.Size
		for size/growth >= max(a.received, Window) {
			size /= growth
		}
		a.bytes = append(make([]byte, 0, size), a.bytes...)
	}
	a.bytes = append(a.bytes, piece...)
}

// Arriving returns the large command that is being gathered, or nil if there is none.
func (in *Inbox) Arriving() *Arriving {
	if in.arriving == nil || in.arriving.discarded != nil {
		return nil
	}
	return in.arriving
}

// Abandon frees the large command that is being gathered. It is for a connection that has ended.
func (in *Inbox) Abandon() { in.arriving = nil }

// OwesCredit reports whether GiveCredit would give any.
func (in *Inbox) OwesCredit() bool { return in.owed >= creditStep }

// GiveCredit lets the other side send as much again as has arrived, if that is worth a command.
// For as long as it is not called, the other side's large commands wait.
func (in *Inbox) GiveCredit(through *Outbox) {
	if in.OwesCredit() {
		through.Add(&Command{Kind: Credit, Number: uint32(in.owed)})
		in.owed = 0
	}
}
