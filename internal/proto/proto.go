// Package proto has the parts of the Titanic protocol that the client and the
// server share. docs/protocol.md specifies them.
package proto

import (
	"encoding/binary"
	"errors"

	"github.com/titanicmq/titanic/internal/frame"
)

// The services. The first three are those of RFC 9.
const (
	Request = "titanic.request"
	Reply   = "titanic.reply"
	Close   = "titanic.close"
	Wait    = "titanic.wait"
	Submit  = "titanic.submit"
	Batch   = "titanic.batch"
	Retry   = "titanic.retry"
	Service = "titanic.service"
)

// A Status is the code that begins every reply.
type Status string

// The only codes that RFC 9 allows.
const (
	OK      Status = "200"
	Pending Status = "300"
	Unknown Status = "400"
	Error   Status = "500"
)

// FailedPrefix begins the cause of a 500 that is about the job, not the server.
const FailedPrefix = "failed: "

// Unavailable is the cause of a 500 from a server that cannot reach its store. Another node may.
const Unavailable = "the store is not available"

// TooManyFrames is why a body of more than frame.MaxCount frames is refused.
const TooManyFrames = "the body has more than 1048576 frames"

// With returns a reply of the bare status and the given frames.
func (s Status) With(content ...[]byte) [][]byte { return append(frame.Text(string(s)), content...) }

// Because returns a reply of the status and its cause.
func (s Status) Because(cause string) [][]byte { return frame.Text(string(s) + " " + cause) }

// MaxBatch bounds the calls in one batch.
const MaxBatch = 1 << 16

// Pack appends one message to a packed frame: a count of frames, then each
// frame as a length and bytes. Numbers are 32 bits, big-endian.
func Pack(packed []byte, message [][]byte) []byte {
	packed = binary.BigEndian.AppendUint32(packed, uint32(len(message)))
	for _, f := range message {
		packed = append(binary.BigEndian.AppendUint32(packed, uint32(len(f))), f...)
	}
	return packed
}

// Unpack returns the messages of a packed frame, sharing its memory. Each has
// at least one frame.
func Unpack(packed []byte) (messages [][][]byte, err error) {
	errShort := errors.New("the packed frame ends inside a message")
	number := func() (n uint64, ok bool) {
		if len(packed) < 4 {
			return 0, false
		}
		n, packed = uint64(binary.BigEndian.Uint32(packed)), packed[4:]
		return n, n <= uint64(len(packed))
	}
	var spare [][]byte // one allocation serves many messages
	for len(packed) > 0 {
		count, ok := number()
		switch {
		case !ok || count > uint64(len(packed)/4):
			return nil, errShort
		case count == 0:
			return nil, errors.New("a packed message has no frames")
		case len(messages) == MaxBatch:
			return nil, errors.New("a batch has more than 65536 messages")
		}
		if uint64(len(spare)) < count {
			spare = make([][]byte, max(int(count), min(2*len(messages), 1024)))
		}
		message := spare[:count:count]
		spare = spare[count:]
		for i := range message {
			size, ok := number()
			if !ok {
				return nil, errShort
			}
			message[i], packed = packed[:size:size], packed[size:]
		}
		messages = append(messages, message)
	}
	return messages, nil
}
