// Package dispatch takes ready jobs from a store to workers, and their outcomes back.
//
// All that must last is in the store, the wait for a retry included. In memory
// are only the attempts in flight and a window on each service's queue. One
// goroutine owns them; the store, the link and timers post functions to it.
// Several dispatchers can share a store.Shared, each leasing the jobs it runs.
// It uses no socket, and its tests run on the fake clock of testing/synctest.
package dispatch

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store"
)

// A Link reaches workers. No method or callback may block.
type Link interface {
	// Watch reports how many jobs a service can take at once: none if absent.
	Watch(service string, report func(capacity int)) Watch
	// Send begins an attempt, and calls done once. After cancel the reply is no
	// longer wanted.
	Send(service string, request [][]byte, done func(reply [][]byte, err error)) (cancel func())
}

// A Watch follows one service's workers.
type Watch interface {
	// Hurry says that the service has no worker, and has just been given a job.
	Hurry()
	Stop()
}

// An Interruption is what a Link reports when an attempt was cut short by
// something other than its job, such as a worker's orderly goodbye.
type Interruption struct{ Cause error }

func (i Interruption) Error() string { return i.Cause.Error() }

// ErrNotSent is what a Link reports when no worker can have seen the request.
// That does not count as an attempt.
var ErrNotSent = errors.New("the request was not sent")

// ErrTooLarge is what a Link reports for partial replies that are past MaxReply together.
var ErrTooLarge = errors.New("the reply is too large")

// Config configures the dispatcher. Only Lossy, MaxAttempts and Host may be zero.
type Config struct {
	Store store.Store
	Link  Link
	Board *Board
	// Lossy says that the Link can lose a request without a word, and that its
	// capacity is a guess. Otherwise an attempt that has not ended has a worker.
	Lossy bool
	// Timeout ends the first attempt of a job that has none of its own. It
	// doubles after each timeout.
	Timeout time.Duration
	// MaxAttempts is for jobs that have none of their own. Zero is for ever.
	MaxAttempts int
	// MaxReply bounds the bytes of a reply.
	MaxReply int
	Logger   *slog.Logger
	// Host may take the dispatcher's turns.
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
	stirred  map[*queue]struct{} // to be pumped when the inbox is empty
	flights  map[store.Ref]*flight
	outlived map[store.Ref][]*attempt // open attempts of jobs that are done or failed
	excused  map[store.Ref]int        // interruptions that were not counted as attempts
	began    time.Time
	alarms   alarms
	writes   writes
	stopping bool
}

// Run dispatches until ctx ends, then waits a moment for replies. Attempts
// still in flight after that are made again at the next start.
func Run(ctx context.Context, cfg Config) {
	d := &dispatcher{
		Config: cfg, inbox: mailbox.New[func()](),
		queues: map[string]*queue{}, stirred: map[*queue]struct{}{}, flights: map[store.Ref]*flight{},
		outlived: map[store.Ref][]*attempt{}, excused: map[store.Ref]int{}, began: time.Now(),
	}
	d.shared, _ = cfg.Store.(store.Shared)
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	d.life = life
	defer end()
	defer d.shutDown()
	cfg.Store.Watch(func(event store.Event) { d.inbox.Put(func() { d.notice(event) }) })
	d.inbox.Put(d.load)

	if cfg.Host != nil {
		d.inbox.Join(cfg.Host, func() bool {
			if !d.stopping {
				d.turn()
			}
			return d.stopping
		})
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

func (d *dispatcher) turn() {
	d.inbox.Drain(func(f func()) { f() })
	for q := range d.stirred {
		delete(d.stirred, q)
		d.pump(q)
	}
}

// after runs f on the dispatcher's goroutine. Stopping the timer may come too
// late to prevent that.
func (d *dispatcher) after(delay time.Duration, f func()) *time.Timer {
	return time.AfterFunc(delay, func() { d.inbox.Put(f) })
}

// load finds the work that is already in the store.
func (d *dispatcher) load() {
	d.wakeAt(time.Now())
	census, err := d.Store.Census()
	if err != nil {
		d.cannotRead(err)
		d.after(errorPause, d.load)
	}
	for service, counts := range census {
		if counts.Ready == 0 && d.queues[service] == nil {
			continue
		}
		q := d.queue(service)
		q.forgetJobs()
		q.unsure = counts.Ready == 0
		d.stir(q)
	}
}

func (d *dispatcher) cannotRead(err error) {
	if !errors.Is(err, store.ErrClosed) && !errors.Is(err, store.ErrUnavailable) { // the store tells of that
		d.Logger.Error("the store cannot be read", "error", err)
	}
}

func (d *dispatcher) notice(event store.Event) {
	for _, service := range event.Configured {
		if q := d.queues[service]; q != nil {
			q.configured = false
			d.stir(q)
		}
	}
	for _, job := range event.Jobs {
		d.wakeAt(job.Alarm())
		if f := d.flights[job.Ref]; f != nil {
			d.follow(f, job.State)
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
		if f.busy() {
			return true
		}
	}
	return false
}

func (d *dispatcher) shutDown() {
	d.inbox.Close()
	for _, q := range d.queues {
		q.watch.Stop()
		d.Board.setBlocked(q.service, 0)
		for _, a := range q.open {
			a.timer.Stop()
			a.cancel()
			d.Board.remove(a)
		}
	}
}
