package zmtp

import (
	"context"
	"errors"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// addressTime is how long one of a host's addresses is tried, if there is another after it.
const addressTime = time.Second

type dialer struct{ running sync.WaitGroup }

func (factory) NewDialer(keys *transport.ClientKeys) (transport.Dialer, error) {
	if keys != nil {
		return nil, errCurve
	}
	return &dialer{}, nil
}

func (d *dialer) Dial(to transport.Endpoint, limit int) (transport.Conn, error) {
	c := newConn(&d.running, limit)
	d.running.Go(func() { c.run(to) })
	return c, nil
}

func (d *dialer) Close() { d.running.Wait() }

// connect tries until a handshake succeeds, ctx ends, or there is no descriptor for a socket.
func connect(ctx context.Context, to transport.Endpoint) (socket net.Conn, agreed agreement, err error) {
	sockets.Redial.Retry(ctx, func() bool {
		if socket, err = dial(ctx, to); err != nil {
			return lacksDescriptor(err)
		}
		opened := socket
		defer context.AfterFunc(ctx, func() { _ = opened.Close() })() // this ends the handshake
		if agreed, err = handshake(socket, dealerSocket); err != nil {
			_ = socket.Close() // nothing of value was written
		}
		return err == nil
	})
	return socket, agreed, err
}

func lacksDescriptor(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

func dial(ctx context.Context, to transport.Endpoint) (socket net.Conn, err error) {
	d := net.Dialer{KeepAliveConfig: sockets.KeepAlive}
	if path, isIPC := to.SocketPath(); isIPC {
		return d.DialContext(ctx, "unix", path)
	}
	addresses, err := to.ConnectAddresses(ctx)
	for i, address := range addresses {
		if d.Timeout = addressTime; i == len(addresses)-1 {
			d.Timeout = sockets.HandshakeTime
		}
		if socket, err = d.DialContext(ctx, "tcp", address.String()); err == nil {
			break
		}
	}
	return socket, err
}
