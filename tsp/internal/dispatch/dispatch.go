// Package dispatch takes ready jobs from a store to workers, and their outcomes back.
//
// Everything that must survive a restart is in the store, including the wait for a
// retry. Memory holds only the attempts in flight, and a window on the front of
// each service's queue. Several dispatchers can share a store.Shared, and then each
// leases the jobs that it runs.
//
// The store, the link and the timers post functions to the dispatcher's inbox. Those
// run one at a time: on the goroutine of Run, or on that of Config.Host. So the
// dispatcher's state needs no lock. It uses no socket, and its tests run on the
// fake clock of testing/synctest.
package dispatch

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store"
)

// A Link reaches workers. No method or callback may block.
type Link interface {
	// Watch reports how many jobs a service can take at once: none if absent.
	Watch(service string, report func(delivery.Capacity)) Watch
	// Send begins an attempt. If it is lossy, it can be lost without a word, and its
	// worker cannot be told anything. Otherwise an attempt that has not ended has a worker, or waits for one.
	Send(service string, label delivery.Label, request [][]byte, to delivery.Listener) (_ delivery.Handle, lossy bool)
	// Listen reports the claims of workers, and whether any broker is connected through which those could come.
	Listen(claim func(delivery.Claim), connected func(bool))
}

// A Watch follows one service's workers.
type Watch interface {
	// NewJob says that the service has no worker, and has just been given a job.
	NewJob()
	// Stop ends the reports.
	Stop()
}

// Config configures the dispatcher. Only Host, OnCapacity and the defaults for jobs may be zero.
type Config struct {
	Store   store.Store
	Link    Link
	Monitor *Monitor
	// Timeout ends the first attempt of a job that has none of its own. It
	// doubles after each timeout.
	Timeout time.Duration
	// These are for jobs that have none of their own, or from their service. A MaxAttempts of zero is for ever.
	MaxAttempts         int
	Backoff, MaxBackoff time.Duration
	// OnCapacity is told how many attempts a service with ready jobs can have. It must not block.
	OnCapacity func(service string, capacity delivery.Capacity)
	// MaxReply bounds the bytes of a reply.
	MaxReply int
	Logger   *slog.Logger
	// Host, if set, runs the dispatcher's work on its own goroutine when it can.
	Host *mailbox.Host
}

const (
	// drainTime is how long a stopping dispatcher waits for replies.
	drainTime = 2 * time.Second
	// errorPause is how long to wait after the store could not be read.
	errorPause = time.Second
)

type dispatcher struct {
	Config
	shared   store.Shared    // nil unless Store is one
	life     context.Context // ends all leases
	inbox    *mailbox.Mailbox[func()]
	queues   map[string]*queue
	dirty    map[*queue]struct{} // the queues to update once the inbox is empty
	flights  map[store.Ref]*flight
	orphans  map[store.Ref][]*attempt // open attempts of jobs that are done or failed
	excused  map[store.Ref]int        // interruptions that were not counted as attempts
	began    time.Time
	alarms   alarms
	writes   writes
	claims   claims
	stopping bool
}

// Run dispatches until ctx ends, then waits a moment for replies. Attempts
// still in flight after that are claimed by their workers, or made again, at the next start.
func Run(ctx context.Context, cfg Config) {
	d := &dispatcher{
		Config: cfg, inbox: mailbox.New[func()](),
		queues: map[string]*queue{}, dirty: map[*queue]struct{}{}, flights: map[store.Ref]*flight{},
		orphans: map[store.Ref][]*attempt{}, excused: map[store.Ref]int{}, began: time.Now(),
	}
	if cfg.OnCapacity == nil {
		d.OnCapacity = func(string, delivery.Capacity) {}
	}
	d.shared, _ = cfg.Store.(store.Shared)
	d.claims = newClaims(cfg.Store)
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	d.life = life
	defer end()
	defer d.shutDown()
	cfg.Store.Watch(func(event store.Event) { d.inbox.Put(func() { d.notice(event) }) })
	d.inbox.Put(d.awaitEarlierJobs)
	d.inbox.Put(d.load)
	cfg.Link.Listen(
		func(claim delivery.Claim) { d.inbox.Put(func() { d.takeClaim(claim) }) },
		func(connected bool) { d.inbox.Put(func() { d.setConnected(connected) }) },
	)

	if cfg.Host != nil {
		d.inbox.Join(cfg.Host, d.hostedTurn)
	}
	for ctx.Err() == nil {
		select {
		case <-d.inbox.Ready():
			d.inbox.Receiver.Lock()
			d.turn()
			d.inbox.Receiver.Unlock()
		case <-ctx.Done():
		}
	}

	d.inbox.Receiver.Lock()
	d.stopping = true // from here on the Host keeps out
	d.inbox.Receiver.Unlock()
	for deadline := time.After(drainTime); d.busy(); {
		select {
		case <-d.inbox.Ready():
			d.turn()
		case <-deadline:
			return
		}
	}
}

// hostedTurn is turn for the Host. A stopping dispatcher has its own goroutine woken instead.
func (d *dispatcher) hostedTurn() (wake bool) {
	if !d.stopping {
		d.turn()
	}
	return d.stopping
}

// turn runs what has been posted, and then starts the attempts that this has made possible.
func (d *dispatcher) turn() {
	d.inbox.Drain(func(f func()) { f() })
	for q := range d.dirty {
		delete(d.dirty, q)
		d.update(q)
	}
	d.keepRunningIfDue()
}

// after posts f to the dispatcher after a delay. f may still run after the timer
// has been stopped, since it may have been posted already.
func (d *dispatcher) after(delay time.Duration, f func()) *time.Timer {
	return time.AfterFunc(delay, func() { d.inbox.Put(f) })
}

// load finds the work that is already in the store.
func (d *dispatcher) load() {
	d.wakeAt(time.Now())
	byService, err := d.Store.Census()
	if err != nil {
		d.cannotRead(err)
		d.after(errorPause, d.load)
	}
	for service, counts := range byService {
		if counts.Ready == 0 && d.queues[service] == nil {
			continue
		}
		q := d.queue(service)
		q.forgetJobs()
		q.mayBeEmpty = counts.Ready == 0
		d.markDirty(q)
	}
}

func (d *dispatcher) cannotRead(err error) {
	if !errors.Is(err, store.ErrClosed) && !errors.Is(err, store.ErrUnavailable) { // the store logs these itself
		d.Logger.Error("the store cannot be read", "error", err)
	}
}

// notice takes the changes that the store has made.
func (d *dispatcher) notice(event store.Event) {
	for _, service := range event.Configured {
		if q := d.queues[service]; q != nil {
			q.configured = false
			d.markDirty(q)
		}
	}
	for _, job := range event.Jobs {
		d.wakeAt(job.Alarm())
		if d.shared != nil {
			d.followLease(job)
		}
		if f := d.flights[job.Ref]; f != nil {
			d.follow(f, job)
		}
		if !job.State.Pending() {
			d.forgetJob(job)
		}
		if job.State == store.Ready && job.Node == "" {
			d.offer(job)
		} else if q := d.queues[job.Service]; q != nil {
			d.withdraw(q, job)
		}
	}
	if event.Rebuilt {
		d.load()
	}
}

func (d *dispatcher) busy() bool {
	for _, f := range d.flights {
		if f.working() {
			return true
		}
	}
	return false
}

func (d *dispatcher) shutDown() {
	d.inbox.Close()
	d.keepRunning()
	for _, q := range d.queues {
		q.watch.Stop()
		d.Monitor.setBlocked(q.service, 0)
		for _, a := range q.open {
			a.stopTimer()
			d.Monitor.remove(a)
		}
	}
}
