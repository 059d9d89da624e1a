package natsstore

import (
	"context"
	"net"
	"sync"

	"github.com/nats-io/nats.go"
)

// A dialer makes the network connections of the NATS client, and keeps hold of the latest.
// The client cannot tell a frozen server from a slow transfer, and holds its lock while a
// write is stuck. The Store can tell, so it closes the connection itself, and the client
// then tries another server.
type dialer struct {
	mu      sync.Mutex
	inner   nats.CustomDialer
	conn    net.Conn
	current context.Context // ends with conn; nil until it is asked for
	end     context.CancelFunc
}

// option is a nats.Option that installs the dialer. It must come after any option that
// sets a dialer or its timeout.
func (d *dialer) option(o *nats.Options) error {
	switch {
	case o.CustomDialer != nil:
		d.inner = o.CustomDialer
	case o.Dialer != nil:
		d.inner = o.Dialer
	default:
		d.inner = &net.Dialer{Timeout: o.Timeout}
	}
	o.CustomDialer = d
	return nil
}

// Dial implements nats.CustomDialer.
func (d *dialer) Dial(network, address string) (net.Conn, error) {
	conn, err := d.inner.Dial(network, address)
	if err != nil {
		return nil, dialError{err}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.conn = conn
	return conn, nil
}

// A dialError marks an error of the dialer, whatever its type, as a failure to reach a server.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

// connContext returns a context that ends with parent, or when the connection is next
// lost. No answer to a call can come after that.
func (d *dialer) connContext(parent context.Context) context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.current == nil {
		d.current, d.end = context.WithCancel(parent)
	}
	return d.current
}

func (d *dialer) lost() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.current != nil {
		d.end()
		d.current = nil
	}
}

func (d *dialer) disconnect() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.conn != nil {
		_ = d.conn.Close() // it may be closed already
	}
}
