package zmtp

import (
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/buffers"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

const (
	// maxQueued is how many messages a Conn holds that it has not sent.
	maxQueued = 1000
	// surelyTaken is less than any kernel buffers for a connection that is not read.
	surelyTaken = 16 << 10
	// acknowledgementCheck spaces out the system calls of allowForPause on a busy connection.
	acknowledgementCheck = 100 * time.Millisecond
)

// A stream is a TCP or a Unix connection.
type stream interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// A writer is the sending half of a conn. It writes at once what the socket will take,
// and has a goroutine for as long as there is more.
type writer struct {
	socket  stream
	raw     syscall.RawConn
	framing framing
	running *sync.WaitGroup
	onSent  func() // called when a counted message has left the queue

	mu        sync.Mutex
	queue     []queued // the goroutine is writing the first
	counted   int
	inFlight  int64     // at most so many bytes are unacknowledged
	checked   time.Time // when the kernel was last asked about that
	finishing bool
	broken    bool
}

type queued struct {
	bytes   []byte
	counted bool
}

func newWriter(socket net.Conn, f framing, running *sync.WaitGroup, onSent func()) *writer {
	w := &writer{socket: socket.(stream), framing: f, running: running, onSent: onSent}
	w.raw, _ = w.socket.SyscallConn() // fails only for a nil connection
	w.control(func(fd uintptr) { sockets.LimitUnacknowledged(fd, sockets.UnacknowledgedLimit) })
	return w
}

func (w *writer) control(f func(fd uintptr)) { _ = w.raw.Control(f) } // fails only once closed

// allowForPause keeps the limit on unacknowledged data off while there may be more of that
// than the peer's kernel takes by itself. A busy broker may leave it unread for any time.
func (w *writer) allowForPause(sending int) {
	if w.inFlight > surelyTaken && len(w.queue) == 0 && time.Since(w.checked) >= acknowledgementCheck {
		w.checked = time.Now()
		w.control(func(fd uintptr) {
			if sockets.AllAcknowledged(fd) {
				sockets.LimitUnacknowledged(fd, sockets.UnacknowledgedLimit)
				w.inFlight = 0
			}
		})
	}
	if w.inFlight <= surelyTaken && w.inFlight+int64(sending) > surelyTaken {
		w.control(func(fd uintptr) { sockets.LimitUnacknowledged(fd, 0) })
	}
	w.inFlight += int64(sending)
}

func (w *writer) sendMessage(frames [][]byte, counted bool) error {
	buffer := w.framing.appendMessage(buffers.Get(), frames)
	kept, err := w.send(buffer, counted)
	if !kept {
		buffers.Put(buffer)
	}
	return err
}

// send reports whether it has kept the bytes, to write some of them later.
func (w *writer) send(bytes []byte, counted bool) (kept bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.broken || w.finishing || len(w.queue) >= maxQueued {
		return false, transport.ErrLost
	}
	w.allowForPause(len(bytes))
	if len(w.queue) == 0 {
		if bytes = bytes[sockets.TryWrite(w.raw, bytes):]; len(bytes) == 0 {
			return false, nil
		}
		w.running.Go(w.drain)
	}
	if w.queue = append(w.queue, queued{bytes, counted}); counted {
		w.counted++
	}
	return true, nil
}

// drain writes the queue. After an error, that goes quickly.
func (w *writer) drain() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queue) > 0 {
		next := w.queue[0]
		w.mu.Unlock()
		_, err := w.socket.Write(next.bytes)
		w.mu.Lock()
		w.queue[0], w.queue, w.broken = queued{}, w.queue[1:], w.broken || err != nil
		if next.counted {
			w.counted--
			w.onSent()
		}
	}
	w.endIfFinished()
}

func (w *writer) backlog() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.counted
}

// finish ends the connection once the peer has hung up in turn, or after sockets.Linger.
// Closing a socket that has unread input resets it, which would lose what is still on its way.
func (w *writer) finish() {
	time.AfterFunc(sockets.Linger, func() { _ = w.socket.Close() }) // the reader has usually done so
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finishing = true
	w.endIfFinished()
}

func (w *writer) endIfFinished() {
	if w.finishing && len(w.queue) == 0 {
		_ = w.socket.CloseWrite() // the connection may have ended
	}
}
