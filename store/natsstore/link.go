package natsstore

import (
	"context"
	"net"
	"sync"

	"github.com/nats-io/nats.go"
)

// A link is the network connection under the NATS client. The client cannot tell a
// frozen server from a slow transfer, and holds its lock while a write is stuck.
// The Store can, and closes the connection under it; it then tries another server.
type link struct {
	mu      sync.Mutex
	dialer  nats.CustomDialer
	conn    net.Conn
	current context.Context // ends with conn; nil until it is asked for
	end     context.CancelFunc
}

// option must come after any that sets a dialer or its timeout.
func (l *link) option(o *nats.Options) error {
	switch {
	case o.CustomDialer != nil:
		l.dialer = o.CustomDialer
	case o.Dialer != nil:
		l.dialer = o.Dialer
	default:
		l.dialer = &net.Dialer{Timeout: o.Timeout}
	}
	o.CustomDialer = l
	return nil
}

// Dial implements nats.CustomDialer.
func (l *link) Dial(network, address string) (net.Conn, error) {
	conn, err := l.dialer.Dial(network, address)
	if err != nil {
		return nil, dialError{err}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn = conn
	return conn, nil
}

// A dialError marks an error of the dialer, whatever its type, as a failure to reach a server.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

// life ends with parent, or when the connection is next lost. No answer to a call can come after that.
func (l *link) life(parent context.Context) context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current == nil {
		l.current, l.end = context.WithCancel(parent)
	}
	return l.current
}

func (l *link) lost() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current != nil {
		l.end()
		l.current = nil
	}
}

func (l *link) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil {
		_ = l.conn.Close() // it may have been
	}
}
