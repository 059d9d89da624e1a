//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"sync/atomic"
	"time"
)

// A receiver is a goroutine that owns a socket, and handles each of its messages.
type receiver struct {
	socket   *polled
	stopping atomic.Bool
	stopped  chan struct{}
}

// startReceiver starts the goroutine. It ends at the first error, which only a broken socket gives.
func startReceiver(s *polled, handle func(message [][]byte) error) *receiver {
	r := &receiver{socket: s, stopped: make(chan struct{})}
	go func() {
		defer close(r.stopped)
		for !r.stopping.Load() {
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
	return r
}

// stop closes the socket. It does nothing to a nil receiver.
func (r *receiver) stop() {
	if r != nil {
		r.stopping.Store(true)
		r.socket.wake()
		<-r.stopped
		r.socket.close()
	}
}
