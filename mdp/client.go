package mdp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp/internal/wire"
)

// Errors of a Client, to be tested with errors.Is.
var (
	// ErrNoBroker means that no connection could be made, so nothing was sent. A
	// broker that refuses the keys, or their lack, looks the same.
	ErrNoBroker = errors.New("no broker is listening")
	// ErrTimeout means that no reply came in time. The request may have run.
	ErrTimeout = errors.New("no reply came")
	// ErrBrokerLost means that the connection broke. The request may have run.
	ErrBrokerLost = errors.New("the connection to the broker was lost")
	// ErrClosed means that the Client was closed.
	ErrClosed = errors.New("the client is closed")
)

// ClientConfig configures a Client. Every field is optional.
type ClientConfig struct {
	// Broker is tcp://HOST:PORT, HOST:PORT or ipc://PATH. Default: DefaultEndpoint.
	Broker string
	// Timeout bounds each try of a call, connecting included. Default: 2.5 seconds.
	Timeout time.Duration
	// Tries is how often a call is tried before it fails. Default: 3.
	Tries int
	// MaxCalls bounds the calls in flight, each of which has a connection of
	// its own. Further calls wait their turn. Default: 256.
	MaxCalls int
	// Curve, if set, has the keys for a broker that speaks CURVE.
	Curve *curve.Client
	// Logger gets a trace of messages, at debug level. Default: slog.Default().
	Logger *slog.Logger
}

// A Client calls services through a broker. It is safe for concurrent use.
//
// MDP has no request id: only the connection tells which request a reply
// belongs to. So a connection carries one call at a time, and one whose call
// went unanswered is never used again.
type Client struct {
	cfg  ClientConfig
	pool *pool
}

// NewClient returns a Client, which the caller must close. It connects on
// demand, so the broker need not be up yet.
func NewClient(cfg ClientConfig) (*Client, error) {
	if cfg.Timeout < 0 || cfg.Tries < 0 || cfg.MaxCalls < 0 {
		return nil, errors.New("a client's Timeout, Tries and MaxCalls cannot be negative")
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	cfg.Tries = cmp.Or(cfg.Tries, 3)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	broker, err := zsock.ParseConnect(cmp.Or(cfg.Broker, DefaultEndpoint))
	if err != nil {
		return nil, err
	}
	keys, err := clientKeys(cfg.Curve)
	if err != nil {
		return nil, err
	}
	pool, err := newPool(broker, keys, cmp.Or(cfg.MaxCalls, 256))
	if err != nil {
		return nil, err
	}
	return &Client{cfg: cfg, pool: pool}, nil
}

// Call sends a request to a service and returns the reply. After a timeout or
// a lost connection it tries again on a fresh socket, so the service may see
// the request more than once.
func (c *Client) Call(ctx context.Context, service string, body ...[]byte) ([][]byte, error) {
	if err := CheckService(service); err != nil {
		return nil, err
	}
	if err := c.pool.enter(ctx); err != nil {
		return nil, err
	}
	defer c.pool.leave()

	request := wire.Message{Kind: wire.Client, Service: service, Body: body}
	var failure error
	for range c.cfg.Tries {
		reply, err := c.try(ctx, request)
		if !errors.Is(err, ErrNoBroker) && !errors.Is(err, ErrTimeout) && !errors.Is(err, ErrBrokerLost) {
			return reply, err
		}
		c.cfg.Logger.Debug("try failed", "service", service, "broker", c.pool.broker, "error", err)
		// ErrNoBroker promises that nothing was sent, so it hides no other error.
		if failure == nil || !errors.Is(err, ErrNoBroker) {
			failure = err
		}
	}
	return nil, fmt.Errorf("call %q at %s: %w", service, c.pool.broker, failure)
}

// Present asks the broker whether the service has a worker.
func (c *Client) Present(ctx context.Context, service string) (bool, error) {
	reply, err := c.Call(ctx, "mmi.service", frame.Text(service)...)
	if err != nil {
		return false, err
	}
	switch status := string(reply[0]); status {
	case "200", "404":
		return status == "200", nil
	default:
		return false, fmt.Errorf("the broker at %s answered mmi.service with %.40q", c.pool.broker, status)
	}
}

// Close ends the calls in flight with ErrClosed and releases all connections.
func (c *Client) Close() { c.pool.close() }

func (c *Client) try(ctx context.Context, request wire.Message) ([][]byte, error) {
	conn, err := c.pool.take()
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, conn.Wake)
	reply, err := c.exchange(ctx, conn, request)
	stop()
	if err != nil {
		c.pool.discard(conn)
		if errors.Is(err, zsock.ErrLost) {
			err = ErrBrokerLost
		}
		return nil, err
	}
	c.pool.put(conn)
	return reply, nil
}

func (c *Client) exchange(ctx context.Context, conn *zsock.Conn, request wire.Message) ([][]byte, error) {
	deadline := time.Now().Add(c.cfg.Timeout)
	for !conn.Connected() {
		if err := c.ended(ctx, deadline, ErrNoBroker); err != nil {
			return nil, err
		}
		if err := conn.AwaitConnection(deadline); err != nil {
			return nil, err
		}
	}
	wire.Trace(c.cfg.Logger, "send", request)
	if err := conn.Send(request.Frames()); err != nil {
		return nil, err
	}
	for {
		if err := c.ended(ctx, deadline, ErrTimeout); err != nil {
			return nil, err
		}
		frames, err := conn.Receive(deadline)
		if err != nil {
			return nil, err
		}
		if frames == nil {
			continue
		}
		reply, err := wire.Parse(frames)
		if err != nil || reply.Kind != wire.Client || reply.Service != request.Service {
			return nil, fmt.Errorf("%s sent something that is not an MDP reply from %q", c.pool.broker, request.Service)
		}
		wire.Trace(c.cfg.Logger, "receive", reply)
		return wire.Padded(reply.Body), nil
	}
}

// ended says why a try must stop now, if it must.
func (c *Client) ended(ctx context.Context, deadline time.Time, late error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case c.pool.isClosed():
		return ErrClosed
	case !time.Now().Before(deadline):
		return late
	}
	return nil
}
