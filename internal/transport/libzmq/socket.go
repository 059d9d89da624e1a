//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
	_ "github.com/titanicmq/titanic/internal/transport/libzmq/needs" // for its messages to the builder
)

const (
	// maxFrame is where libzmq hangs up on a peer, without a word. It lies far
	// above any message limit of ours, so that those can be answered politely.
	maxFrame = 1 << 30

	// never keeps libzmq from reconnecting by itself, and sending what is left to a new
	// connection. Turning that off would also drop the messages that have yet to be read.
	never = 1 << 30 * time.Millisecond

	// maxSockets replaces libzmq's default of 1,023 for each context.
	maxSockets = 1 << 16
)

// Needed returns nil, since this program has libzmq.
func Needed(string) error { return nil }

// A context owns libzmq's threads for a group of sockets.
type context struct{ zmq *zmq.Context }

func newContext() (*context, error) {
	c, err := zmq.NewContext()
	if err == nil {
		err = c.SetMaxSockets(maxSockets)
	}
	if err != nil {
		return nil, fmt.Errorf("start libzmq: %w", err)
	}
	return &context{c}, nil
}

// close waits until every socket is closed and has sent or given up its messages.
func (c *context) close() {
	_ = c.zmq.Term() // fails only for an invalid context
}

// A socket belongs to one goroutine at a time.
type socket struct {
	transfer
	zmq       *zmq.Socket
	listeners []net.Listener
}

// open makes a socket that takes up to so many frames from libzmq at a time.
func (c *context) open(kind zmq.Type, frames int) (*socket, error) {
	z, err := c.zmq.NewSocket(kind)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", syscall.Errno(zmq.AsErrno(err)))
	}
	s := &socket{zmq: z}
	if err := errors.Join(
		z.SetLinger(sockets.Linger),
		z.SetMaxmsgsize(maxFrame),
		z.SetTcpKeepalive(1),
		z.SetTcpKeepaliveIdle(int(sockets.KeepAlive.Idle.Seconds())),
		z.SetTcpKeepaliveIntvl(int(sockets.KeepAlive.Interval.Seconds())),
		z.SetTcpKeepaliveCnt(sockets.KeepAlive.Count),
		z.SetHandshakeIvl(sockets.HandshakeTime),
		z.SetReconnectIvl(never),
		s.attach(z, frames),
	); err != nil {
		s.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	return s, nil
}

// bind gives libzmq sockets that are listening already. Left to itself, it would
// resolve no names, and would remove whatever it found at the path of an ipc endpoint.
func (s *socket) bind(on transport.Endpoint) (transport.Endpoint, error) {
	listeners, bound, err := transport.Listen(on)
	s.listeners = append(s.listeners, listeners...)
	for _, l := range listeners {
		fd, err := sockets.Duplicate(l.(syscall.Conn)) // for libzmq to close
		if err == nil {
			err = errors.Join(s.zmq.SetUseFd(fd), s.zmq.Bind(string(bound)))
		}
		if err != nil {
			return "", transport.ListenError(on, err)
		}
	}
	return bound, err
}

func (s *socket) connect(to transport.Endpoint, keys *transport.ClientKeys) error {
	err := errors.Join(s.useKeys(keys), s.zmq.SetIpv6(isIPv6(to)))
	if err != nil { // or it might connect without CURVE
		return err
	}
	return s.zmq.Connect(string(to))
}

// isIPv6 is true only for a literal address. If IPv6 were on for names, libzmq
// would take "localhost" for ::1 and miss a broker on 127.0.0.1.
func isIPv6(e transport.Endpoint) bool { return strings.HasPrefix(string(e), "tcp://[") }

func (s *socket) close() {
	for _, l := range s.listeners {
		_ = l.Close() // it cannot fail on an open one
	}
	s.detach()
	_ = s.zmq.Close() // cannot fail on an open socket
}

func readable(s zmq.State) bool { return s&zmq.POLLIN != 0 }
