// Package zsock is the only user of libzmq. It offers the two kinds of socket
// that Majordomo needs, set up so that no call blocks or drops in silence.
//
// A socket belongs to one goroutine at a time; only Wake may be called from
// another. Waiting is done in Go's network poller, on the descriptor through
// which libzmq signals a socket, so a waiting socket holds no thread.
package zsock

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

const (
	// maxFrame is where libzmq hangs up on a peer, without a word. It lies far
	// above any message limit of ours, so that those can be answered politely.
	maxFrame = 1 << 30

	// maxSockets replaces libzmq's default of 1,023 for each context.
	maxSockets = 1 << 15

	// linger bounds how long closing waits for unsent messages.
	linger = 500 * time.Millisecond

	// TCP gives up on a vanished host after 25 seconds. ZMTP heartbeats are no
	// alternative: libzmq hangs up on older peers that do not answer them.
	keepaliveIdleSeconds  = 10
	keepaliveProbeSeconds = 5
	keepaliveProbes       = 3
	retransmitLimit       = 25 * time.Second
)

// A Context owns libzmq's threads for a group of sockets.
type Context struct{ zmq *zmq.Context }

// NewContext returns a Context, which the caller must close.
func NewContext() (*Context, error) {
	c, err := zmq.NewContext()
	if err == nil {
		err = c.SetMaxSockets(maxSockets)
	}
	if err != nil {
		return nil, fmt.Errorf("start libzmq: %w", err)
	}
	return &Context{c}, nil
}

// Close waits until every socket is closed and has sent or given up its messages.
func (c *Context) Close() {
	_ = c.zmq.Term() // fails only for an invalid context
}

type socket struct {
	transfer
	zmq    *zmq.Socket
	signal *os.File
	raw    syscall.RawConn
	woken  atomic.Bool
}

// open makes a socket that takes up to so many frames from libzmq at a time.
func (c *Context) open(kind zmq.Type, frames int) (*socket, error) {
	z, err := c.zmq.NewSocket(kind)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", syscall.Errno(zmq.AsErrno(err)))
	}
	s := &socket{zmq: z}
	if err := errors.Join(
		z.SetLinger(linger),
		z.SetMaxmsgsize(maxFrame),
		z.SetTcpKeepalive(1),
		z.SetTcpKeepaliveIdle(keepaliveIdleSeconds),
		z.SetTcpKeepaliveIntvl(keepaliveProbeSeconds),
		z.SetTcpKeepaliveCnt(keepaliveProbes),
		z.SetTcpMaxrt(retransmitLimit),
		s.joinPoller(),
		s.attach(z, frames),
	); err != nil {
		s.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	return s, nil
}

func (s *socket) joinPoller() error {
	fd, err := s.zmq.GetFd()
	if err != nil {
		return err
	}
	// The descriptor is libzmq's to close, so Go gets a copy. It is already
	// non-blocking, which makes NewFile register it with the poller.
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	s.signal = os.NewFile(uintptr(dup), "zmq")
	s.raw, err = s.signal.SyscallConn()
	return err
}

func (s *socket) close() {
	// Neither call can fail on an open handle.
	if s.signal != nil {
		_ = s.signal.Close()
	}
	s.detach()
	_ = s.zmq.Close()
}

// Wake ends the wait in progress, or else the next one. Any goroutine may call
// it, also after the socket is closed.
func (s *socket) Wake() {
	if !s.woken.Swap(true) {
		_ = s.signal.SetReadDeadline(time.Unix(1, 0)) // fails only once closed
	}
}

// wait returns when ready holds, the deadline passes or Wake is called. A zero
// deadline never passes. It may also return early for no reason.
//
// libzmq signals only a change, and any call on the socket can swallow that
// signal. So the state is read after the poller is armed, and last of all.
func (s *socket) wait(deadline time.Time, ready func(zmq.State) bool) error {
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

func readable(s zmq.State) bool { return s&zmq.POLLIN != 0 }
func writable(s zmq.State) bool { return s&zmq.POLLOUT != 0 }
