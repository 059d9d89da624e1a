//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"
	"golang.org/x/sys/unix"
)

// A polled is a socket that waits in Go's network poller.
type polled struct {
	*socket
	signal *os.File
	raw    syscall.RawConn
	woken  atomic.Bool
}

func (c *context) openPolled(kind zmq.Type) (*polled, error) {
	s, err := c.open(kind, fewFrames)
	if err != nil {
		return nil, err
	}
	// The descriptor is libzmq's to close, so Go gets a copy. It is already
	// non-blocking, which makes NewFile register it with the poller.
	fd, err := s.zmq.GetFd()
	if err == nil {
		fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	p := &polled{socket: s, signal: os.NewFile(uintptr(fd), "zmq")}
	p.raw, _ = p.signal.SyscallConn() // fails only for a nil file
	return p, nil
}

func (s *polled) close() {
	_ = s.signal.Close() // cannot fail on an open file
	s.socket.close()
}

// wake ends the wait in progress, or else the next one. Any goroutine may call
// it, also after the socket is closed.
func (s *polled) wake() {
	if !s.woken.Swap(true) {
		_ = s.signal.SetReadDeadline(time.Unix(1, 0)) // fails only once closed
	}
}

// wait returns when ready holds, the deadline passes or wake is called. A zero
// deadline never passes. It may also return early for no reason.
//
// libzmq signals only a change, and any call on the socket can swallow that
// signal. So the state is read after the poller is armed, and last of all.
func (s *polled) wait(deadline time.Time, ready func(zmq.State) bool) error {
	defer s.woken.Store(false)
	if err := s.signal.SetReadDeadline(deadline); err != nil {
		return err
	}
	var stateErr error
	err := s.raw.Read(func(uintptr) bool {
		if s.woken.Load() {
			return true
		}
		var state zmq.State
		state, stateErr = s.zmq.GetEvents()
		return stateErr != nil || ready(state)
	})
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return stateErr
}
