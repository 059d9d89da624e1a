// Package zsock is the only user of libzmq. It offers the kinds of socket
// that Majordomo needs, set up so that no call blocks or drops in silence.
//
// A socket belongs to one goroutine at a time; only Wake may be called from
// another. Waiting is done on the descriptor through which libzmq signals a
// socket: for a Conn in Go's network poller, so that it holds no thread.
package zsock

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	_ "github.com/titanicmq/titanic/internal/zsock/needs" // for its messages to the builder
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
type Context struct {
	// Keys, if set, make every Conn speak CURVE.
	Keys *ClientKeys
	zmq  *zmq.Context
}

// NewContext returns a Context, which the caller must close.
func NewContext() (*Context, error) {
	c, err := zmq.NewContext()
	if err == nil {
		err = c.SetMaxSockets(maxSockets)
	}
	if err != nil {
		return nil, fmt.Errorf("start libzmq: %w", err)
	}
	return &Context{zmq: c}, nil
}

// Close waits until every socket is closed and has sent or given up its messages.
func (c *Context) Close() {
	_ = c.zmq.Term() // fails only for an invalid context
}

type socket struct {
	transfer
	zmq *zmq.Socket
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
		s.attach(z, frames),
	); err != nil {
		s.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	return s, nil
}

func (s *socket) bind(on Endpoint) (Endpoint, error) {
	if err := errors.Join(s.zmq.SetIpv6(on.ipv6()), s.zmq.Bind(on.bindable())); err != nil {
		return "", fmt.Errorf("listen on %s: %w", on, err)
	}
	bound, err := s.zmq.GetLastEndpoint()
	return Endpoint(bound), err
}

func (s *socket) close() {
	s.detach()
	_ = s.zmq.Close() // cannot fail on an open socket
}

func readable(s zmq.State) bool { return s&zmq.POLLIN != 0 }
func writable(s zmq.State) bool { return s&zmq.POLLOUT != 0 }
