package mdp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/mdp/internal/parts"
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
	ErrBrokerLost = delivery.ErrBrokerLost
	// ErrTooLarge means that a reply is past MaxReply, or its parts are too much to be joined.
	ErrTooLarge = parts.ErrTooLarge
	// ErrClosed means that the Client was closed.
	ErrClosed = errors.New("the client is closed")
)

// ClientConfig configures a Client. Every field is optional.
type ClientConfig struct {
	// Brokers are endpoints: tcp://HOST:PORT, HOST:PORT or ipc://PATH. Several
	// are pinged in the background, which needs MMI, and calls go to one that is
	// alive. Default: DefaultEndpoint.
	Brokers []string
	// Version is the protocol to speak. Default: V01.
	Version Version
	// Timeout bounds each try of a call, connecting included. It starts again
	// with each part of the reply. The time in which our broker says that it is making
	// a large request wait does not count, up to one Timeout for each MiB. Default: 2.5 seconds.
	Timeout time.Duration
	// Tries is how often a call is tried before it fails. Sending it to another
	// broker because its own has died is not counted. Default: 3.
	Tries int
	// MaxCalls bounds the calls in flight. Further calls wait their turn. Default: 256 that
	// each have a connection of their own, and 16 MiB of multiplexed ones.
	MaxCalls int
	// NoMultiplex makes the Client speak plain MDP to any broker.
	NoMultiplex bool
	// MaxJoined bounds the bytes of a reply that Call joins from parts. Default: 256 MiB.
	MaxJoined int
	// MaxReply bounds the bytes of a reply or a part. One that is far larger is
	// discarded as it arrives. Default, and at most: 1 GiB.
	MaxReply int
	// TryElsewhere, if set, tells of a reply whether another broker might do better.
	// Call then sends the request through each other live one, until it gets a
	// better reply. Failing that, it returns the first.
	TryElsewhere func(service string, reply [][]byte) bool
	// Curve, if set, has the keys for brokers that speak CURVE.
	Curve *curve.Client
	// Transport carries the connections. Default: TransportGo.
	Transport Transport
	// Logger gets a trace of messages, at debug level. Default: slog.Default().
	Logger *slog.Logger
}

// A Client calls services through brokers. It is safe for concurrent use.
//
// If a broker multiplexes, as ours does, the calls share one connection to it. Plain
// MDP has no request id: only the connection tells which request a reply
// belongs to. So there a connection carries one call at a time, and one whose call
// went unanswered is never used again.
type Client struct {
	cfg     ClientConfig
	brokers *brokerSet
	// These have a token for each call in flight, and for each that is plain. One of them is nil.
	calls, plainCalls chan struct{}
	window            *semaphore.Weighted // see callWindow
}

// NewClient returns a Client, which the caller must close. No broker need be up yet.
func NewClient(cfg ClientConfig) (*Client, error) {
	if cfg.Timeout < 0 || cfg.Tries < 0 || cfg.MaxCalls < 0 || cfg.MaxJoined < 0 || cfg.MaxReply < 0 {
		return nil, errors.New("a client's Timeout, Tries, MaxCalls, MaxJoined and MaxReply cannot be negative")
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	cfg.Tries = cmp.Or(cfg.Tries, 3)
	cfg.MaxJoined = cmp.Or(cfg.MaxJoined, frame.MaxSize)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	to, err := newRoute(cfg.Brokers, cfg.Version, cfg.Transport, cfg.Curve)
	if err != nil {
		return nil, err
	}
	brokers, err := newBrokerSet(to, messageLimit(cfg.MaxReply), min(max(cfg.Timeout, pingInterval), DefaultTimeout), cfg.Logger)
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, brokers: brokers, window: semaphore.NewWeighted(callWindow)}
	if cfg.MaxCalls > 0 {
		c.calls = make(chan struct{}, cfg.MaxCalls)
	} else {
		c.plainCalls = make(chan struct{}, 256)
	}
	return c, nil
}

// Close ends the calls in flight with ErrClosed and releases all connections.
func (c *Client) Close() { c.brokers.close() }

// A call is one request, over all its tries.
type call struct {
	service string
	body    [][]byte
	hold    time.Duration        // how much longer than Timeout its answer may take
	only    *pool                // the broker to use, or nil for any
	onPart  func([][]byte) error // nil to join the parts
	served  *pool                // the broker that answered
	refused bool                 // TryElsewhere said yes to the reply
	avoided bool                 // a broker has been marked for giving no reply
	final   bool                 // it must not be tried again
}

// Call sends a request to a service and returns the reply, with the frames of
// any parts before it. After a timeout or a lost connection it tries again, so
// the service may see the request more than once.
func (c *Client) Call(ctx context.Context, service string, body ...[]byte) ([][]byte, error) {
	return c.callAnywhere(ctx, &call{service: service, body: body})
}

// LongPoll is Call for a service that may hold its answer back for some time. It is tried
// once, for that time and the Timeout together.
func (c *Client) LongPoll(ctx context.Context, hold time.Duration, service string, body ...[]byte) ([][]byte, error) {
	return c.callAnywhere(ctx, &call{service: service, body: body, hold: max(hold, 1)})
}

// Multiplexed reports whether the Client has a multiplexed connection to the broker that it used
// last. A small call then costs little, and takes up no connection.
func (c *Client) Multiplexed() bool {
	link := c.brokers.lastUsed().link.Load()
	return link != nil && link.Err() == nil
}

// callAnywhere is call, but goes on to other brokers if TryElsewhere says so.
func (c *Client) callAnywhere(ctx context.Context, k *call) ([][]byte, error) {
	reply, err := c.call(ctx, k)
	if !k.refused {
		return reply, err
	}
	live, _ := c.allLive(ctx) // there is a reply already
	for _, p := range slices.DeleteFunc(live, func(p *pool) bool { return p == k.served }) {
		again := &call{service: k.service, body: k.body, hold: k.hold, only: p, final: true}
		if better, err := c.call(ctx, again); err == nil && !again.refused {
			c.brokers.prefer(k.service, p)
			return better, nil
		}
	}
	return reply, nil
}

// Stream is Call, but hands each partial reply to onPart as it comes and returns
// only the final one. Once onPart has been called, the call is not tried again.
// An error from onPart ends it. With V01 there are no parts.
func (c *Client) Stream(ctx context.Context, service string, onPart func(part [][]byte) error, body ...[]byte) ([][]byte, error) {
	return c.call(ctx, &call{service: service, body: body, onPart: onPart})
}

// CallAt is Call, tried once, through one of the brokers that Live or Locate returned.
func (c *Client) CallAt(ctx context.Context, broker, service string, body ...[]byte) ([][]byte, error) {
	i := slices.IndexFunc(c.brokers.pools, func(p *pool) bool { return string(p.broker) == broker })
	if i < 0 {
		return nil, fmt.Errorf("%q is not one of the client's brokers", broker)
	}
	return c.call(ctx, &call{service: service, body: body, only: c.brokers.pools[i], final: true})
}

func (c *Client) call(ctx context.Context, k *call) ([][]byte, error) {
	if err := CheckService(k.service); err != nil {
		return nil, err
	}
	if err := c.enter(ctx, c.calls); err != nil {
		return nil, err
	}
	defer leave(c.calls)
	tries := c.cfg.Tries
	if k.hold > 0 {
		tries = 1
	}

	var failure error
	var p *pool
	for moves := 2 * (len(c.brokers.pools) - 1); tries > 0; tries-- {
		var reply [][]byte
		var err error
		if p, err = c.choose(ctx, k, p); err == nil {
			reply, err = c.try(ctx, p, k)
			c.learn(k, p, reply, err)
		}
		if err == nil || !errors.Is(err, ErrNoBroker) && !errors.Is(err, ErrTimeout) && !errors.Is(err, ErrBrokerLost) {
			return reply, err
		}
		c.cfg.Logger.Debug("try failed", "service", k.service, "error", err)
		// ErrNoBroker promises that nothing was sent, so it hides no other error.
		if failure == nil || !errors.Is(err, ErrNoBroker) {
			failure = err
		}
		if k.final {
			break
		}
		if moves > 0 && p != nil && (p.down.Load() || errors.Is(err, ErrBrokerLost)) {
			tries, moves = tries+1, moves-1
		}
	}
	return nil, fmt.Errorf("call %q at %s: %w", k.service, strings.Join(names(c.brokers.pools), ", "), failure)
}

func (c *Client) try(ctx context.Context, p *pool, k *call) ([][]byte, error) {
	if reply, made, err := c.tryMultiplexed(ctx, p, k); made {
		return reply, err
	}
	return c.tryPlain(ctx, p, k)
}

// learn decides from the outcome of one try which broker the service's next call tries first.
func (c *Client) learn(k *call, p *pool, reply [][]byte, err error) {
	if err == nil {
		k.served = p
		k.refused = c.cfg.TryElsewhere != nil && len(c.brokers.pools) > 1 && c.cfg.TryElsewhere(k.service, reply)
	}
	switch {
	case k.only != nil || k.refused:
	case err == nil:
		c.brokers.prefer(k.service, p)
	case errors.Is(err, ErrTimeout), errors.Is(err, context.DeadlineExceeded) && !k.avoided: // a later try got only the time that was left
		c.brokers.avoid(k.service, p)
		k.avoided = true
	}
}

// enter takes one of some tokens, unless those are nil. leave gives it back.
func (c *Client) enter(ctx context.Context, tokens chan struct{}) error {
	if err := ctx.Err(); err != nil || tokens == nil {
		return err
	}
	select {
	case tokens <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-c.brokers.closed:
		return ErrClosed
	}
}

func leave(tokens chan struct{}) {
	if tokens != nil {
		<-tokens
	}
}

func (c *Client) choose(ctx context.Context, k *call, failed *pool) (*pool, error) {
	if k.only != nil {
		return k.only, nil
	}
	return c.brokers.choose(ctx, k.service, failed, c.cfg.Timeout)
}

func (c *Client) request(k *call) wire.Message {
	return wire.Message{Version: c.brokers.version, Kind: wire.Call, Service: k.service, Body: k.body}
}
