package admin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
)

// zmtpSignature begins the greeting that a ZeroMQ socket sends to whoever
// connects. No answer in HTTP or TLS begins with it.
const zmtpSignature = 0xFF

func notHTTP(address string) error {
	return fmt.Errorf("%s is a ZeroMQ endpoint, for ticlient and workers: give --server the address that titanic serve has for --http", address)
}

func (c *Client) dialTCP(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &httpOnlyConn{Conn: conn, sawZeroMQ: &c.sawZeroMQ}, nil
}

// An httpOnlyConn fails at a ZeroMQ greeting. net/http would wait for the end of
// its line, which never comes.
type httpOnlyConn struct {
	net.Conn
	sawZeroMQ *atomic.Bool
	checked   bool
}

func (c *httpOnlyConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 && !c.checked {
		c.checked = true
		if b[0] == zmtpSignature {
			c.sawZeroMQ.Store(true)
			return 0, errors.New("the peer speaks ZeroMQ")
		}
	}
	return n, err
}
