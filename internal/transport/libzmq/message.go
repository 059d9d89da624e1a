//go:build cgo && !nolibzmq && unix

package libzmq

// #include "transfer.h"
import "C"

import (
	"encoding/hex"
	"slices"
	"unsafe"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
)

// A message is one that a transfer has received. Its methods may be called only until
// the function to which it was handed returns.
type message struct {
	// frames lacks some if there are far more than transport.MaxFrames. These count all.
	frames       [][]byte
	bytes, count int64
	last         *C.frame
}

// add copies frames into one allocation.
func (m *message) add(frames []C.frame) {
	size := 0
	for i := range frames {
		size += int(frames[i].size)
	}
	m.bytes, m.count, m.last = m.bytes+int64(size), m.count+int64(len(frames)), &frames[len(frames)-1]
	if len(m.frames) > transport.MaxFrames {
		return
	}
	m.frames = slices.Grow(m.frames, len(frames))
	b := make([]byte, 0, size)
	for i := range frames {
		start := len(b)
		b = append(b, unsafe.Slice((*byte)(frames[i].data), frames[i].size)...)
		m.frames = append(m.frames, b[start:len(b):len(b)])
	}
}

// check returns nil, unless the message has too many frames or is past its limit.
func (m *message) check(limit func(head [][]byte) int) *transport.TooLargeError {
	if m.count <= transport.MaxFrames && (m.bytes <= transport.Large || m.bytes <= int64(limit(transport.Head(m.frames)))) {
		return nil
	}
	return &transport.TooLargeError{Head: transport.Head(m.frames), Bytes: m.bytes, Frames: m.count}
}

// fd returns the descriptor of the message's connection, or unknownFD.
func (m *message) fd() int { return int(m.last.fd) }

func (m *message) address() string { return C.GoString(C.titanic_address(m.last)) }

// key returns the key that the ZAP handler admitted, or zero.
func (m *message) key() (key curve.Key) {
	if m.last.user != nil {
		if b, err := hex.DecodeString(C.GoString(m.last.user)); err == nil && len(b) == len(key) {
			return curve.Key(b)
		}
	}
	return key
}
