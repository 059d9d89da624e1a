package transport

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// Large is the size above which a message is held to its receiver's limit.
	Large = 64 << 10
	// FramingRoom is what a limit on a message allows for the frames before its body,
	// such as a job's options.
	FramingRoom = 32 << 10
	// MaxMessage is the highest limit that a receiver may set, in bytes.
	MaxMessage = 1<<30 + Large
	// MaxFrames is the most frames that a message may have. It leaves room for
	// what protocols put before a body.
	MaxFrames = frame.MaxCount + 64
	// headFrames is how many frames are kept of a message that is too large.
	headFrames = 16
)

// A TooLargeError describes a message that was discarded, because it had more bytes
// than its receiver's limit or more than MaxFrames. The connection is unharmed.
type TooLargeError struct {
	// Head is the Head of the message.
	Head [][]byte
	// These count the whole message.
	Bytes, Frames int64
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("a message of %d bytes in %d frames is too large", e.Bytes, e.Frames)
}

// Head returns the first few frames of a message, up to the first that would make
// them Large. That is enough to tell what kind of message it is.
func Head(frames [][]byte) [][]byte {
	n, size := 0, 0
	for ; n < min(len(frames), headFrames); n++ {
		if size += len(frames[n]); size > Large {
			break
		}
	}
	return frames[:n:n]
}
