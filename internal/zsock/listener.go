package zsock

import (
	"sync/atomic"
	"time"
)

// A listener is a goroutine that owns a socket, and handles each of its messages.
type listener struct {
	socket   *polled
	stopping atomic.Bool
	stopped  chan struct{}
}

// listen ends at the first error, which only a broken socket gives.
func listen(s *polled, handle func(message [][]byte) error) *listener {
	l := &listener{socket: s, stopped: make(chan struct{})}
	go func() {
		defer close(l.stopped)
		for !l.stopping.Load() {
			message, err := s.receiveOne()
			if message != nil {
				err = handle(message)
			} else if err == nil {
				err = s.wait(time.Time{}, readable)
			}
			if err != nil {
				return
			}
		}
	}()
	return l
}

// stop closes the socket. It does nothing to a nil listener.
func (l *listener) stop() {
	if l != nil {
		l.stopping.Store(true)
		l.socket.Wake()
		<-l.stopped
		l.socket.close()
	}
}
