//go:build unix

package zmtp

import (
	"github.com/titanicmq/titanic/internal/buffers"
	"github.com/titanicmq/titanic/internal/transport"
)

// chunkSize is where a chunk of copied bytes ends. A frame that is larger is not copied.
const chunkSize = transport.Large

// A sendQueue is the bytes that a link has yet to write.
type sendQueue struct {
	chunks  [][]byte // oldest first
	tail    []byte   // it follows them, and grows
	written int      // of the first chunk
	size    int      // of all chunks, since even one that is partly written takes its memory
}

func (q *sendQueue) addMessage(f framing, message [][]byte) {
	if q.tail == nil {
		q.tail = buffers.Get()
	}
	for i, frame := range message {
		before := len(q.tail)
		q.tail = f.appendHeader(q.tail, len(frame), flagsOf(message, i))
		q.size += len(q.tail) - before
		q.addBytes(frame)
	}
}

func (q *sendQueue) addBytes(b []byte) {
	switch q.size += len(b); {
	case len(b) >= chunkSize:
		q.chunks, q.tail = append(q.chunks, q.tail, b), nil
	case len(q.tail)+len(b) >= chunkSize:
		q.chunks, q.tail = append(q.chunks, append(q.tail, b...)), nil
	default:
		q.tail = append(q.tail, b...)
	}
}

// next returns the bytes to be written first.
func (q *sendQueue) next() []byte {
	if len(q.chunks) > 0 {
		return q.chunks[0][q.written:]
	}
	return q.tail[q.written:]
}

// advance says that n bytes of next have been written.
func (q *sendQueue) advance(n int) {
	if q.written += n; len(q.next()) > 0 {
		return
	}
	switch q.size, q.written = q.size-q.written, 0; {
	case len(q.chunks) > 0:
		q.chunks[0], q.chunks = nil, q.chunks[1:]
	default:
		buffers.Put(q.tail)
		q.tail = nil
	}
}
