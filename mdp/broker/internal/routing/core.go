// Package routing is the core of the broker. It queues calls by service, gives
// them to workers, and returns the replies, all within limits on memory.
//
// It knows no wire format: an adapter parses each message and calls a method of
// the Core, and gives each peer a protocol with which the Core writes to it. It
// knows no application either, and asks a policy.Policy instead.
//
// It has no socket, goroutine or clock. Its owner calls SetTime, passes on what has
// happened, and then calls Advance. The files follow a call's way:
//
//   - connections.go has what is known about each peer, until it is closed.
//   - overload.go bounds a call's size, and slows down the clients of a busy service.
//   - clients.go admits a call, and answers it.
//   - polls.go holds calls back behind a poll, and order.go keeps replies in order.
//   - services.go queues a call and picks a worker, with the help of failing.go.
//   - integrated.go serves a call in this process, with the help of reservations.go.
//   - slots.go gives a request to a worker, and keeps count of who can take one.
//   - workers.go takes the workers' commands, and liveness.go finds the dead ones.
//   - outbox.go holds replies for clients that read slowly.
//
// A multiplexed peer has many requests on one connection, which is a Channel. channel.go has
// its life, channelclient.go its calls, and channelworker.go its work. attempts.go has the
// requests of dispatchers, which can be stopped, and can outlive their sender.
package routing

import (
	"log/slog"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/deadline"
	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// maxTick is the longest pause between checks of heartbeats and expiry.
	maxTick = time.Second
	// drainTime is how long a stopping broker waits for replies.
	drainTime = time.Second
)

// Config configures a Core. Only Keys and Handlers are optional. broker.Config
// describes the fields that it has too.
type Config struct {
	Heartbeat, Expiry    time.Duration
	QueueSize, MaxJoined int
	Keys                 *curve.Server
	Handlers             map[string]Handler
	Logger               *slog.Logger

	Policy policy.Policy
	// CheckName says why no service can have a name, or returns nil.
	CheckName func(service string) error
	// ReservedPrefix begins the names that no worker may register.
	ReservedPrefix string

	Socket transport.Sender
	// Post has a task run on the owner's goroutine. Any goroutine may call it.
	Post func(task func()) bool
}

// A Core routes requests between clients and workers. It belongs to one goroutine
// at a time, except for the methods that say otherwise.
type Core struct {
	cfg Config
	log *slog.Logger
	now time.Time

	services    map[string]*service
	pausing     map[*service]struct{}       // the services that have paused workers
	overloaded  map[*service]struct{}       // the services that have paused clients
	workers     map[*transport.Peer]*worker // those that are not multiplexed
	channels    map[*Channel]struct{}
	dispatchers []*Dispatcher

	connections  map[*transport.Peer]*connection
	backlogs     map[*connection]*backlog
	reservations *reservations
	outboxes     *outboxes

	drops                        *drops
	refusals, descriptorWarnings *rate.Limiter

	queued     int // bytes held by the queues of all services, and by the backlogs
	ordered    int // requests in the order of all connections
	unanswered int // requests that a worker or an integrated service has now

	nextTick      time.Time
	standby       bool      // workers are registered, but are sent nothing
	dismissingAll bool      // dismissAll is under way
	drainUntil    time.Time // zero until the broker is stopping
}

// New returns a Core that has no peers yet.
func New(cfg Config) *Core {
	c := &Core{
		cfg: cfg, log: cfg.Logger, refusals: newRefusalLimiter(), descriptorWarnings: rate.NewLimiter(rate.Every(ReportEvery), 1),
		services:    map[string]*service{},
		pausing:     map[*service]struct{}{},
		overloaded:  map[*service]struct{}{},
		workers:     map[*transport.Peer]*worker{},
		channels:    map[*Channel]struct{}{},
		connections: map[*transport.Peer]*connection{},
		backlogs:    map[*connection]*backlog{},
	}
	c.drops = newDrops(cfg.Logger, c.Now)
	c.outboxes = &outboxes{socket: cfg.Socket, limit: cfg.QueueSize, drops: c.drops, cutOff: c.cutOff, byClient: map[*connection]*outbox{}}
	c.reservations = newReservations(c.outboxes, cfg.QueueSize)
	c.outboxes.discarded = c.reservations.noteChange
	return c
}

// SetTime sets the Core's clock.
func (c *Core) SetTime(now time.Time) { c.now = now }

// Now returns the time that was last set.
func (c *Core) Now() time.Time { return c.now }

// Tick is the interval between checks of heartbeats and expiry.
func (c *Core) Tick() time.Duration {
	return max(time.Millisecond, min(maxTick, c.cfg.Heartbeat/4, c.cfg.Expiry/4))
}

// Advance does what is due, and returns when it should next be called if nothing happens.
func (c *Core) Advance() time.Time {
	if !c.now.Before(c.nextTick) {
		c.nextTick = c.now.Add(c.Tick())
		c.checkHeartbeats()
		c.checkChannels()
		c.expireRequests()
		c.reservations.abandonStalled()
		c.drops.report(c.now)
	}
	next := deadline.Earliest(c.nextTick, c.endPauses(), c.resumeAll(), c.reservations.grant(c.now), c.drainUntil)
	c.relieve()
	return next
}

// Writable takes the event of that name from the transport.
func (c *Core) Writable(peer *transport.Peer) {
	conn := c.connections[peer]
	if c.outboxes.flush(conn); conn != nil && conn.channel != nil {
		conn.channel.dispatchHeld()
	}
	c.reservations.noteChange()
}

// reserved reports whether a name is closed to workers. Once a service is
// integrated, that holds for its whole namespace: all that comes before the first dot.
func (c *Core) reserved(name string) bool {
	for integrated := range c.cfg.Handlers {
		namespace, _, dotted := strings.Cut(integrated, ".")
		if name == integrated || dotted && strings.HasPrefix(name, namespace+".") {
			return true
		}
	}
	return strings.HasPrefix(name, c.cfg.ReservedPrefix)
}

// StandBy dismisses the workers and gives up the requests for them. From then on
// workers can register but are sent nothing. The owner must pass on no calls.
func (c *Core) StandBy() {
	c.dismissAll(DropPassive)
	c.standby = true
}

// Serve ends StandBy.
func (c *Core) Serve() {
	c.standby = false
	for _, w := range c.workers { // they have heard nothing so far, and some may have gone
		c.sendHeartbeat(w)
	}
	for _, d := range c.dispatchers {
		d.catchUp()
	}
}

// OnStandby reports whether StandBy is in force.
func (c *Core) OnStandby() bool { return c.standby }

// Drain makes the Core take no more calls.
func (c *Core) Drain() {
	if !c.Draining() {
		c.drainUntil = c.now.Add(drainTime)
	}
}

// Draining reports whether Drain has been called.
func (c *Core) Draining() bool { return !c.drainUntil.IsZero() }

// Drained reports whether all replies have been sent since Drain, or the time for that is up.
func (c *Core) Drained() bool {
	return c.Draining() && (c.unanswered == 0 && c.outboxes.size == 0 && c.channelsHaveSentAll() || !c.now.Before(c.drainUntil))
}

// Stop dismisses the workers and gives up whatever is left.
func (c *Core) Stop() {
	c.Drain()
	c.dismissAll(DropStopping)
	c.drops.count(DropStopping, c.unanswered+c.outboxes.messages())
	c.drops.flush()
}

// dismissAll dismisses the workers, and gives up the requests for them.
func (c *Core) dismissAll(reason DropReason) {
	c.dismissingAll = true
	// Dispatchers go first, so that they take this for the loss of their broker and not of a worker.
	for ch := range c.channels {
		if ch.dispatcher != nil {
			ch.Dismiss()
		}
	}
	for ch := range c.channels {
		if len(ch.workers) > 0 {
			ch.Dismiss()
		}
	}
	for _, w := range c.workers {
		c.dismiss(w)
	}
	for _, svc := range c.services {
		for svc.queue.Len() > 0 {
			c.fail(c.dequeue(svc, svc.first()), reason)
		}
	}
	for client := range c.backlogs {
		c.failBacklog(client, reason)
	}
	c.dismissingAll = false
}
