package server

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
)

const (
	// With several brokers, one is given up for another after three unanswered pings of quickHeartbeat.
	quickHeartbeat = 800 * time.Millisecond
	// drainTime is how long a stopping server takes to answer the calls that it has.
	drainTime = time.Second
)

// A brokerConn is one multiplexed connection to an outside broker. It carries the calls to the services
// (brokercalls.go) and the dispatcher's attempts (brokerattempts.go). It implements multiplex.Receiver.
type brokerConn struct {
	*outside
	link   *multiplex.Link
	broker string
	open   context.Context // ends with the connection

	// These belong to the goroutine of serve.
	afterOutage, hasServed bool

	// These are guarded by outside.mu.
	capacities map[string]delivery.Capacity
	inFlight   map[string]int // attempts, by service
	attempts   map[uint64]*remoteAttempt
	lastID     uint64

	callsMu    sync.Mutex
	stoppable  map[uint64]context.CancelFunc // the calls of titanic.wait
	unanswered int
	answered   chan struct{} // if set, it is closed when unanswered falls to zero
}

func newBrokerConn(o *outside, link *multiplex.Link, broker string, afterOutage bool) *brokerConn {
	return &brokerConn{
		outside: o, link: link, broker: broker, afterOutage: afterOutage,
		capacities: map[string]delivery.Capacity{}, inFlight: map[string]int{}, attempts: map[uint64]*remoteAttempt{},
		stoppable: map[uint64]context.CancelFunc{},
	}
}

var errStopping = errors.New("the server is stopping")

// serve returns when the connection is lost, or has been drained after the end of ctx.
func (c *brokerConn) serve(ctx context.Context) error {
	open, end := context.WithCancel(context.Background())
	defer end()
	c.open = open
	c.link.Add(&multiplex.Command{Kind: multiplex.Watch})
	c.offerServices(true)
	defer context.AfterFunc(ctx, c.drain)()
	heartbeat := cmp.Or(c.cfg.Heartbeat, mdp.DefaultHeartbeat)
	if len(c.brokers) > 1 {
		heartbeat = min(heartbeat, quickHeartbeat)
	}
	err := c.link.Serve(c, heartbeat)
	c.link.Close(&multiplex.Command{Kind: multiplex.Goodbye})
	c.setServing(c, false)
	c.loseAttempts()
	return err
}

func (c *brokerConn) drain() {
	ctx, cancel := context.WithTimeout(c.open, drainTime)
	defer cancel()
	c.offerServices(false)
	c.link.FlushSoon()
	c.awaitAnswers(ctx)
	c.link.AwaitEmpty(ctx)
	c.link.End(errStopping)
}

// offerServices registers the services, or takes their slots away.
func (c *brokerConn) offerServices(offered bool) {
	for name := range c.handlers {
		ready := multiplex.Command{Kind: multiplex.Ready, Service: name, Frames: frame.Text("titanic")}
		if offered {
			ready.Number = uint32(shares[name].slots)
		}
		c.link.Add(&ready)
	}
}

func (c *brokerConn) Command(command *multiplex.Command) error {
	switch command.Kind {
	case multiplex.Pong:
		c.noteServing()
	case multiplex.Capacity:
		c.setCapacity(command.Service, command.Capacity())
	case multiplex.Request:
		c.takeCall(command, frame.Size(command.Frames) > c.Limit(command))
	case multiplex.Stop:
		c.stopCall(command.ID)
	case multiplex.Claim:
		return c.takeClaim(command)
	case multiplex.Waiting, multiplex.Started, multiplex.Assigned, multiplex.Progress:
		c.followAttempt(command)
	case multiplex.Reply:
		c.endAttempt(command.ID, command.Frames, nil)
	case multiplex.Failed:
		c.endAttempt(command.ID, nil, command.Cause())
	}
	return nil
}

func (c *brokerConn) Limit(head *multiplex.Command) int {
	if head.Kind == multiplex.Request {
		return maxRequest(c.cfg, head.Service) + transport.FramingRoom
	}
	return max(c.cfg.MaxMessage, maxWorkerList) + transport.FramingRoom
}

func (c *brokerConn) TooLarge(head *multiplex.Command, _ *transport.TooLargeError) error {
	if head.Kind == multiplex.Request {
		c.takeCall(head, true)
	} else {
		c.endAttempt(head.ID, nil, delivery.ErrTooLarge)
	}
	return nil
}

// noteServing is for a sign that the broker has taken the registration, and is not the passive one of a pair.
func (c *brokerConn) noteServing() {
	if c.hasServed {
		return
	}
	if c.hasServed = true; c.afterOutage {
		c.cfg.Logger.Info("connected", "broker", c.broker)
	}
	c.setServing(c, true)
}

func (c *brokerConn) setCapacity(service string, capacity delivery.Capacity) {
	c.noteServing()
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.capacities, service); capacity.Slots > 0 {
		c.capacities[service] = capacity
	}
	c.reportCapacity(service)
}
