package libzmq

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/transport"
	_ "github.com/titanicmq/titanic/internal/transport/libzmq/needs" // for its messages to the builder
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
	zmq *zmq.Socket
}

// open makes a socket that takes up to so many frames from libzmq at a time.
func (c *context) open(kind zmq.Type, frames int) (*socket, error) {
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

func (s *socket) bind(on transport.Endpoint) (transport.Endpoint, error) {
	// libzmq resolves no names when it binds.
	address := strings.Replace(string(on), "tcp://localhost:", "tcp://127.0.0.1:", 1)
	if err := errors.Join(s.zmq.SetIpv6(isIPv6(on)), s.zmq.Bind(address)); err != nil {
		return "", fmt.Errorf("listen on %s: %w", on, err)
	}
	bound, err := s.zmq.GetLastEndpoint()
	return transport.Endpoint(bound), err
}

func (s *socket) connect(to transport.Endpoint, keys *transport.ClientKeys, longestPause time.Duration) error {
	err := errors.Join(s.useKeys(keys), s.zmq.SetReconnectIvl(firstRedial), s.zmq.SetReconnectIvlMax(longestPause), s.zmq.SetIpv6(isIPv6(to)))
	if err != nil { // or it might connect without CURVE
		return err
	}
	return s.zmq.Connect(string(to))
}

// isIPv6 is true only for a literal address. If IPv6 were on for names, libzmq
// would take "localhost" for ::1 and miss a broker on 127.0.0.1.
func isIPv6(e transport.Endpoint) bool { return strings.HasPrefix(string(e), "tcp://[") }

func (s *socket) close() {
	s.detach()
	_ = s.zmq.Close() // cannot fail on an open socket
}

func readable(s zmq.State) bool { return s&zmq.POLLIN != 0 }
func writable(s zmq.State) bool { return s&zmq.POLLOUT != 0 }
