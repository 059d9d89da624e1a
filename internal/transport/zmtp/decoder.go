package zmtp

import (
	"math"
	"slices"

	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// frameCost is the memory that a frame takes in a list that is still growing.
	frameCost = 48
	// growth is the factor by which the buffer of an unfinished frame grows. So a peer
	// must send a quarter of what is allocated for it, whatever size it claims.
	growth = 4
	// maxCommand is the size of the longest command that is read. Longer ones are skipped.
	maxCommand = 255
)

// A step is why a decoder has stopped.
type step int

const (
	needBytes   step = iota // call decode with what it left, followed by more
	needLimit               // call setLimit: the message is going to be Large
	needMemory              // raise allowed to wanted
	gotMessage              // call takeMessage
	gotTooLarge             // call takeTooLarge
	gotPing                 // it is in ping
	gotPong                 // it has no content that matters
	gotGarbage              // the stream cannot be read any further
	goOn                    // decode never returns this
)

// A decoder turns a stream of bytes into messages. It takes the stream in any pieces,
// keeps no reference to them, and asks before it takes more than transport.Large of memory.
type decoder struct {
	framing framing
	arriving
	frame openFrame
	ping  ping
}

// arriving is the message that a decoder has begun.
type arriving struct {
	frames       [][]byte // those that are complete, or only the head once it is discarded
	bytes, count int64    // of all frames that have begun
	discarded    bool
	spare        []byte // allocated for frames that have been seen ahead

	limit    int64
	hasLimit bool

	allocated int // bytes, for the bodies of frames
	// The owner may allow more memory than transport.Large, when that is wanted.
	allowed, wanted int
	ending          bool // what is wanted is for the last frame
}

// An openFrame is one whose header has been read, but not all of its body.
type openFrame struct {
	header
	missing int64
	body    []byte
}

// decode reads as much of in as it can, and returns the rest.
func (d *decoder) decode(in []byte) (rest []byte, stop step) {
	for stop = goOn; stop == goOn; {
		if d.frame.missing > 0 {
			in, stop = d.continueFrame(in)
		} else {
			in, stop = d.beginFrame(in)
		}
	}
	return in, stop
}

func (d *decoder) setLimit(limit int) {
	d.limit, d.hasLimit = int64(min(max(limit, transport.Large), transport.MaxMessage)), true
}

func (d *decoder) head() [][]byte { return transport.Head(d.frames) }

func (d *decoder) takeMessage() [][]byte {
	frames := d.frames
	d.arriving = arriving{}
	return frames
}

func (d *decoder) takeTooLarge() *transport.TooLargeError {
	discarded := &transport.TooLargeError{Head: d.frames, Bytes: d.bytes, Frames: d.count}
	d.arriving = arriving{}
	return discarded
}

func (d *decoder) beginFrame(in []byte) ([]byte, step) {
	h := d.framing.parse(in)
	switch {
	case h.length == 0:
		return in, needBytes
	case h.size < 0:
		return in, gotGarbage
	case h.command:
		return d.beginCommand(h, in)
	case d.discarded:
	case !d.hasLimit && h.size > transport.Large-d.bytes:
		return in, needLimit
	case d.hasLimit && h.size > d.limit-d.bytes, d.count == transport.MaxFrames:
		d.discard()
	}
	body := in[h.length:]
	if d.discarded || h.size > int64(len(body)) {
		d.countFrame(h)
		if d.frame = (openFrame{header: h, missing: h.size}); h.size == 0 {
			return body, d.endFrame(h)
		}
		return body, goOn
	}
	if (len(d.frames) == cap(d.frames) || len(d.spare) < int(h.size)) && !d.allocateAhead(in) {
		return in, needMemory
	}
	d.countFrame(h)
	n := copy(d.spare, body[:h.size])
	d.frames, d.spare = append(d.frames, d.spare[:n:n]), d.spare[n:]
	return body[n:], d.endFrame(h)
}

func (d *decoder) countFrame(h header) {
	d.bytes, d.count = d.bytes+min(h.size, math.MaxInt64-d.bytes), d.count+1
}

// allocateAhead makes room for the frames of the message that lie whole in the input.
// So the usual message costs two allocations.
func (d *decoder) allocateAhead(in []byte) bool {
	count, size, more := 0, 0, true
	for ; more; count++ {
		h := d.framing.parse(in)
		if h.length == 0 || h.command || h.size < 0 || h.size > int64(len(in)-h.length) {
			break
		}
		in, size, more = in[h.length+int(h.size):], size+int(h.size), h.more
	}
	if d.ending = !more; !d.take(size, count) {
		return false
	}
	d.frames, d.spare = slices.Grow(d.frames, count), make([]byte, size)
	return true
}

// take counts what is about to be allocated, or returns false if that is not allowed.
func (d *decoder) take(bytes, frames int) bool {
	if d.wanted = d.allocated + bytes + frameCost*(len(d.frames)+frames); d.wanted > max(d.allowed, transport.Large) {
		return false
	}
	d.allocated += bytes
	return true
}

// discard frees all of the message but its head.
func (d *decoder) discard() {
	head := slices.Clone(d.head())
	for i, f := range head {
		head[i] = slices.Clone(f)
	}
	d.arriving = arriving{frames: head, bytes: d.bytes, count: d.count, discarded: true}
}

func (d *decoder) continueFrame(in []byte) ([]byte, step) {
	f := &d.frame
	n := int(min(int64(len(in)), f.missing))
	keep := !f.command && !d.discarded
	if keep {
		if !d.growFrame(len(f.body) + n) {
			return in, needMemory
		}
		f.body = append(f.body, in[:n]...)
	}
	if f.missing -= int64(n); f.missing > 0 {
		return in[n:], needBytes
	}
	if keep {
		d.frames, f.body = append(d.frames, f.body), nil
	}
	return in[n:], d.endFrame(f.header)
}

// growFrame makes the open frame's buffer hold so many bytes. Its sizes lead up to the frame's.
func (d *decoder) growFrame(needed int) bool {
	f := &d.frame
	if needed <= cap(f.body) {
		return true
	}
	size := int(f.size)
	for size/growth >= needed {
		size /= growth
	}
	if d.ending = !f.more; !d.take(size-cap(f.body), 1) {
		return false
	}
	f.body = append(make([]byte, 0, size), f.body...)
	return true
}

func (d *decoder) endFrame(h header) step {
	switch {
	case h.command || h.more:
		return goOn
	case d.discarded:
		return gotTooLarge
	}
	return gotMessage
}

// beginCommand reads a command, which may come between the frames of a message.
func (d *decoder) beginCommand(h header, in []byte) ([]byte, step) {
	body := in[h.length:]
	if h.size > maxCommand {
		d.frame = openFrame{header: h, missing: h.size}
		return body, goOn
	}
	if len(body) < int(h.size) {
		return in, needBytes
	}
	var isPing bool
	if d.ping, isPing = parsePing(body[:h.size]); isPing {
		return body[h.size:], gotPing
	}
	if name, _ := cutName(body[:h.size]); name == "PONG" {
		return body[h.size:], gotPong
	}
	return body[h.size:], goOn
}
