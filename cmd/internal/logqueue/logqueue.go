// Package logqueue keeps a process running when the reader of its log stalls or
// exits. Lines wait in memory, up to a limit, and the oldest are dropped first,
// so that the last thing a process says is the last to be lost.
package logqueue

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// pieceSize is the most that Linux writes to a pipe in one piece, so that the
	// lines of processes that share the pipe do not mix.
	pieceSize = 4096
	// stallTime is how long one write takes before its reader counts as stalled.
	stallTime = time.Second
	// flushTime bounds each of the two waits of Flush.
	flushTime = 400 * time.Millisecond
)

var dropped atomic.Uint64

// Dropped returns how many lines this process has dropped.
func Dropped() uint64 { return dropped.Load() }

// A Queue is a writer that never blocks and never fails.
type Queue struct {
	out    io.Writer
	limit  int
	notice func(lines uint64) []byte

	mu         sync.Mutex
	waiting    bytes.Buffer
	unreported uint64        // lines dropped since the last notice
	progress   chan struct{} // closed when the write under way ends; nil if there is none
	began      time.Time     // of that write

	midLine bool // the output so far does not end with a newline; only drain uses it
}

// New returns a Queue that holds up to limit bytes for out. Where lines are
// missing from the output, it writes the line that notice returns.
func New(out io.Writer, limit int, notice func(lines uint64) []byte) *Queue {
	return &Queue{out: out, limit: limit, notice: notice}
}

// Write implements io.Writer.
func (q *Queue) Write(text []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting.Write(text)
	q.dropDownTo(q.limit)
	if q.progress == nil {
		q.progress, q.began = make(chan struct{}), time.Now()
		go q.drain()
	}
	return len(text), nil
}

// Paced returns a writer for text that may come faster than even a healthy reader takes
// it. Each write waits up to a second for room in the queue, unless the reader has
// stalled.
func (q *Queue) Paced() io.Writer { return paced{q} }

type paced struct{ queue *Queue }

func (p paced) Write(text []byte) (int, error) {
	for deadline := time.Now().Add(stallTime); ; {
		progress, size, began := p.queue.state()
		if stalled := began.Add(stallTime); stalled.Before(deadline) {
			deadline = stalled
		}
		if size <= p.queue.limit/2 || !closesBy(progress, deadline) {
			return p.queue.Write(text)
		}
	}
}

// Flush waits less than a second for the lines to be written. If the reader is
// too slow for all of them, it gets the last few.
func (q *Queue) Flush() {
	if q.emptiesBy(time.Now().Add(flushTime)) {
		return
	}
	q.mu.Lock()
	q.dropDownTo(pieceSize)
	q.mu.Unlock()
	q.emptiesBy(time.Now().Add(flushTime))
}

func (q *Queue) emptiesBy(deadline time.Time) bool {
	for {
		progress, _, _ := q.state()
		if progress == nil || !closesBy(progress, deadline) {
			return progress == nil
		}
	}
}

func closesBy(c <-chan struct{}, deadline time.Time) bool {
	select {
	case <-c:
		return true
	case <-time.After(time.Until(deadline)):
		return false
	}
}

func (q *Queue) state() (progress <-chan struct{}, size int, began time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.progress, q.waiting.Len(), q.began
}

// dropDownTo drops whole lines until at most size bytes wait. The caller holds mu.
func (q *Queue) dropDownTo(size int) {
	n := q.waiting.Len() - size
	if n <= 0 {
		return
	}
	if rest := bytes.IndexByte(q.waiting.Bytes()[n-1:], '\n'); rest >= 0 {
		n += rest
	}
	q.countDropped(q.waiting.Next(n))
}

// countDropped counts a part of a line as one. The caller holds mu.
func (q *Queue) countDropped(text []byte) {
	lines := uint64(max(1, bytes.Count(text, []byte("\n"))))
	q.unreported += lines
	dropped.Add(lines)
}

// drain writes until nothing waits. At most one runs at a time.
func (q *Queue) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.waiting.Len() > 0 {
		piece, missing := bytes.Clone(q.waiting.Next(pieceLength(q.waiting.Bytes()))), q.unreported
		q.mu.Unlock()
		noticed := missing == 0 || q.writeNotice(missing)
		if noticed {
			piece = q.write(piece)
		}
		q.mu.Lock()
		if noticed {
			q.unreported -= missing
		}
		if len(piece) > 0 {
			q.countDropped(piece)
		}
		close(q.progress)
		q.progress, q.began = make(chan struct{}), time.Now()
	}
	close(q.progress)
	q.progress = nil
}

// pieceLength returns how much of text to write at once. The piece ends with a whole
// line, unless the first line is longer than pieceSize.
func pieceLength(text []byte) int {
	if len(text) <= pieceSize {
		return len(text)
	}
	if end := bytes.LastIndexByte(text[:pieceSize], '\n'); end >= 0 {
		return end + 1
	}
	return pieceSize
}

func (q *Queue) writeNotice(missing uint64) bool {
	notice := q.notice(missing)
	if q.midLine {
		notice = append([]byte("\n"), notice...)
	}
	return len(q.write(notice)) == 0
}

// write returns what could not be written.
func (q *Queue) write(text []byte) (rest []byte) {
	n, _ := q.out.Write(text) // there is nowhere to report the error
	if n > 0 {
		q.midLine = text[n-1] != '\n'
	}
	return text[n:]
}
