package multiplex

import (
	"encoding/binary"
	"slices"

	"github.com/titanicmq/titanic/internal/buffers"
)

const (
	// A frame of a large command that has copyLimit bytes or more is not copied until it is sent.
	copyLimit = 4 << 10
	// maxPiece is the most bytes in one piece.
	maxPiece = MaxSmall
)

// An Outbox turns the commands for one connection into packets.
//
// Small commands go in order, as many to a packet as fit. Large ones wait in the lane,
// and go one after another in pieces, whenever no small command waits and the receiver has
// given credit. A small command joins the lane if that has an earlier one of its request.
type Outbox struct {
	full [][]byte // packets, oldest first
	open []byte   // the packet that small commands are added to

	lane     []*large
	inLane   map[uint64]int // how many commands of each request
	laneSize int
	trailing int // the sum of trailingCost
	spent    int // of the Window
}

// A large is a command in the lane.
type large struct {
	kind   Kind
	id     uint64
	size   int
	left   int
	chunks [][]byte // what is left
}

// trailingCost is about the memory of a small command in the lane, and zero for a large one.
func (l *large) trailingCost() int {
	const overhead = 128
	if l.size > MaxSmall {
		return 0
	}
	return l.size + overhead
}

// Add queues a command. If it is large, its Frames must not change afterwards.
func (o *Outbox) Add(c *Command) {
	size := c.Size()
	if size > MaxSmall || len(o.lane) > 0 && c.Kind.isOfRequest() && o.inLane[c.ID] > 0 {
		o.addToLane(c, size)
		return
	}
	if len(o.open)+size > MaxPacket {
		o.full, o.open = append(o.full, o.open), nil
	}
	if o.open == nil {
		o.open = buffers.Get()
	}
	o.open = c.Append(o.open)
}

func (o *Outbox) addToLane(c *Command, size int) {
	l := &large{kind: c.Kind, id: c.ID, size: size, left: size}
	copied := c.appendHead(nil)
	for _, f := range c.Frames {
		if len(f) < copyLimit {
			copied = appendFrame(copied, f)
			continue
		}
		l.chunks, copied = append(l.chunks, binary.BigEndian.AppendUint32(copied, uint32(len(f))), f), nil
	}
	l.chunks = append(l.chunks, copied)
	if o.inLane == nil {
		o.inLane = map[uint64]int{}
	}
	o.lane, o.laneSize = append(o.lane, l), o.laneSize+size
	o.trailing += l.trailingCost()
	o.inLane[c.ID]++
}

// DropReply takes the parts and the reply of a request out of the lane, also if they are partly sent.
func (o *Outbox) DropReply(id uint64) {
	if o.inLane[id] == 0 {
		return
	}
	o.lane = slices.DeleteFunc(o.lane, func(l *large) bool {
		if l.id != id || l.kind != Reply && l.kind != Part {
			return false
		}
		if l.left < l.size {
			o.Add(&Command{Kind: Piece, Frames: [][]byte{nil}})
		}
		o.forget(l)
		return true
	})
}

func (o *Outbox) forget(l *large) {
	o.laneSize -= l.size
	o.trailing -= l.trailingCost()
	if o.inLane[l.id]--; o.inLane[l.id] == 0 {
		delete(o.inLane, l.id)
	}
}

// Credit takes the command of that name.
func (o *Outbox) Credit(c *Command) { o.spent -= int(min(c.Number, uint32(o.spent))) }

// HasInLane reports whether a command of a request waits in the lane.
func (o *Outbox) HasInLane(id uint64) bool { return o.inLane[id] > 0 }

// LaneSize is the bytes of the commands in the lane.
func (o *Outbox) LaneSize() int { return o.laneSize }

// PacketSize is about the bytes of the commands that are not in the lane.
func (o *Outbox) PacketSize() int { return len(o.full)*MaxPacket + len(o.open) }

// SmallSize is about the memory of all small commands, in the lane or not.
func (o *Outbox) SmallSize() int { return o.PacketSize() + o.trailing }

// Next removes and returns the next packet. It returns nil if none can be sent now. Once the
// packet has been copied, it should go to buffers.Put.
func (o *Outbox) Next() (packet []byte) {
	switch {
	case len(o.full) > 0:
		packet, o.full[0], o.full = o.full[0], nil, o.full[1:]
	case len(o.open) > 0:
		packet, o.open = o.open, nil
	default:
		packet = o.nextFromLane()
	}
	return packet
}

// PutBack undoes Next, for a packet that could not be sent.
func (o *Outbox) PutBack(packet []byte) { o.full = slices.Insert(o.full, 0, packet) }

func (o *Outbox) nextFromLane() (packet []byte) {
	if len(o.lane) == 0 {
		return nil
	}
	l := o.lane[0]
	n := min(l.left, maxPiece)
	if l.size > MaxSmall {
		if o.spent+n > Window {
			return nil
		}
		o.spent += n
		packet = appendFixed(buffers.Get(), Piece, 0, uint32(l.size), 1)
		packet = binary.BigEndian.AppendUint32(packet, uint32(n))
	}
	for l.left -= n; n > 0; {
		some := l.chunks[0][:min(n, len(l.chunks[0]))]
		packet, n = append(packet, some...), n-len(some)
		if l.chunks[0] = l.chunks[0][len(some):]; len(l.chunks[0]) == 0 {
			l.chunks[0], l.chunks = nil, l.chunks[1:]
		}
	}
	if l.left == 0 {
		o.forget(l)
		o.lane[0], o.lane = nil, o.lane[1:]
	}
	return packet
}
