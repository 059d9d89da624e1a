package ringlog

import "sync"

const (
	recentSize = 128 << 10
	// Larger flushes are not kept: they come of backlogs, which are not read at once.
	recentFlush = recentSize / 4
)

// recent is a copy of the end of the stream. Most records are read once, just
// after they are written, and this spares that a system call.
type recent struct {
	mu       sync.Mutex
	bytes    [recentSize]byte // position p is at p % recentSize
	from, to Pos
}

func (r *recent) add(b []byte, at Pos) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(b) > recentFlush {
		return
	}
	if at != r.to {
		r.from = at
	}
	r.to = at + Pos(len(b))
	r.from = max(r.from, r.to-recentSize)
	copy(r.bytes[:], b[copy(r.bytes[at%recentSize:], b):])
}

// read fills b, or reports false.
func (r *recent) read(b []byte, at Pos) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at < r.from || at+Pos(len(b)) > r.to {
		return false
	}
	copy(b[copy(b, r.bytes[at%recentSize:]):], r.bytes[:])
	return true
}
