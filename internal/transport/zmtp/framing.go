package zmtp

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"
)

// A framing is a format of frames. A long size is 8 bytes, big-endian.
type framing byte

const (
	// flagsFirst is that of ZMTP 2.0 and later: flags, a short or long size, and the body.
	flagsFirst framing = iota
	// sizeFirst is that of ZMTP 1.0: a short size or 0xFF and a long one, flags, and
	// the body. The size counts the flags too.
	sizeFirst
)

// The flags of a frame. ZMTP 1.0 has only the first.
const (
	flagMore    = 1 << iota // the message has further frames
	flagLong                // the size is long
	flagCommand             // the frame is for the protocol, and no part of a message
)

var errSize = errors.New("a frame has an impossible size")

// A header is what comes before a frame's body.
type header struct {
	length  int   // of the header; zero if it has not all arrived
	size    int64 // of the body; negative if that is impossible
	more    bool
	command bool
}

func (f framing) parse(in []byte) header {
	switch {
	case f == sizeFirst:
		return parseSizeFirst(in)
	case len(in) >= 2 && in[0]&flagLong == 0:
		return header{2, int64(in[1]), in[0]&flagMore != 0, in[0]&flagCommand != 0}
	case len(in) >= 9:
		return header{9, int64(binary.BigEndian.Uint64(in[1:])), in[0]&flagMore != 0, in[0]&flagCommand != 0}
	}
	return header{}
}

func parseSizeFirst(in []byte) header {
	if len(in) == 0 {
		return header{}
	}
	length, size := 1, int64(in[0])
	if size == 0xFF {
		if len(in) < 9 {
			return header{}
		}
		length, size = 9, int64(binary.BigEndian.Uint64(in[1:]))
	}
	switch {
	case size < 0:
		return header{length: length, size: size}
	case size == 0: // RFC 13 says to skip such a frame, as one does an unknown command
		return header{length: length, command: true}
	case len(in) == length:
		return header{}
	}
	return header{length: length + 1, size: size - 1, more: in[length]&flagMore != 0}
}

func (f framing) appendHeader(out []byte, size int, flags byte) []byte {
	switch {
	case f == sizeFirst && size+1 < 0xFF:
		return append(out, byte(size+1), flags)
	case f == sizeFirst:
		return append(binary.BigEndian.AppendUint64(append(out, 0xFF), uint64(size+1)), flags)
	case size <= math.MaxUint8:
		return append(out, flags, byte(size))
	}
	return binary.BigEndian.AppendUint64(append(out, flags|flagLong), uint64(size))
}

// flagsOf returns the flags for frame i of a message.
func flagsOf(message [][]byte, i int) byte {
	if i < len(message)-1 {
		return flagMore
	}
	return 0
}

// encodedSize is at least the number of bytes that a message takes on the wire.
func encodedSize(message [][]byte) (size int) {
	for _, f := range message {
		if size += len(f) + 2; len(f) >= 0xFF-1 {
			size += 8
		}
	}
	return size
}

func (f framing) appendMessage(out []byte, message [][]byte) []byte {
	out = slices.Grow(out, encodedSize(message))
	for i, frame := range message {
		out = append(f.appendHeader(out, len(frame), flagsOf(message, i)), frame...)
	}
	return out
}

// command returns a whole command frame.
func command(name string, data []byte) []byte {
	out := flagsFirst.appendHeader(nil, 1+len(name)+len(data), flagCommand)
	return append(append(append(out, byte(len(name))), name...), data...)
}

// cutName splits a name that has its length in the byte before it from what follows.
// Both are empty if the name is cut short.
func cutName(b []byte) (name string, rest []byte) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return "", nil
	}
	end := 1 + int(b[0])
	return string(b[1:end]), b[end:]
}

// A ping is the one command that matters after the handshake.
type ping struct {
	pong []byte        // the frame that answers it
	ttl  time.Duration // if set, the peer is to be taken for dead after so much silence
}

func parsePing(body []byte) (ping, bool) {
	const maxContext = 16
	name, data := cutName(body)
	if name != "PING" || len(data) < 2 {
		return ping{}, false
	}
	return ping{
		pong: command("PONG", data[2:min(len(data), 2+maxContext)]),
		ttl:  time.Duration(binary.BigEndian.Uint16(data)) * time.Second / 10,
	}, true
}
