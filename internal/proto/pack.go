package proto

import (
	"encoding/binary"
	"errors"
)

// MaxBatch is the most calls that one batch may hold.
const MaxBatch = 1 << 16

// BatchLimit is the size that a packed frame may have, given a server's limit on requests.
func BatchLimit(maxMessage int) int { return max(maxMessage, 16<<20) }

// Pack appends one message to a packed frame: a count of frames, then each
// frame as a length and bytes. Numbers are 32 bits, big-endian.
func Pack(packed []byte, message [][]byte) []byte {
	packed = binary.BigEndian.AppendUint32(packed, uint32(len(message)))
	for _, f := range message {
		packed = append(binary.BigEndian.AppendUint32(packed, uint32(len(f))), f...)
	}
	return packed
}

// Unpack returns the messages of a packed frame. They share its memory, and each has at
// least one frame.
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
