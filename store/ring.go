package store

import (
	"errors"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/internal/running"
)

// A Ring is the Store on a circular log.
type Ring struct {
	joiner
	engine    *ring.Engine
	keyWindow time.Duration
	running   *running.List
	done      chan struct{}
	close     func() error

	// Whoever holds inbox.Receiver is the engine's writer. That is the Ring's goroutine,
	// or the goroutine of a mailbox.Host that the Ring has joined.
	inbox   *mailbox.Mailbox[ring.Batch]
	err     error // why the Ring stopped; guarded by inbox.Receiver until done is closed
	stopped bool  // guarded likewise

	// A read-only Ring has no writer, so readers rebuild its table, holding rebuilding.
	readOnly   bool
	rebuilding sync.Mutex

	mu      sync.Mutex // guards reports
	reports []func(Event)
}

// joiner lets package server call join.
type joiner = mailbox.Joiner

var _ Exporter = (*Ring)(nil)

func newRing(e *ring.Engine, env ring.Env) *Ring {
	r := &Ring{engine: e, keyWindow: env.KeyWindow, running: &running.List{}, inbox: mailbox.New[ring.Batch](), done: make(chan struct{})}
	r.joiner = mailbox.NewJoiner(r.join)
	return r
}

// start returns a Ring with a goroutine that runs an engine. Close calls release with
// the reason why the engine stopped, to close its files, and returns its result.
func start(e *ring.Engine, env ring.Env, release func(cause error) error) *Ring {
	r := newRing(e, env)
	if env.IndexDir != nil {
		r.running = running.Open(env.IndexDir, env.Logger)
	}
	e.OnEvent(r.report)
	r.close = sync.OnceValue(func() error {
		r.inbox.Close()
		<-r.done
		r.running.Close()
		return release(errors.Join(r.err, e.CloseIndex()))
	})
	go func() {
		defer close(r.done)
		r.run(env.SyncInterval)
		if r.err != nil {
			r.inbox.Close()
			r.inbox.Each(func(b ring.Batch) { b.Refuse(r.err) })
		}
	}()
	return r
}

// run takes turns until the Ring stops. Each turn commits all that is waiting, and what
// arrives meanwhile is the next group. So no change waits for a timer.
func (r *Ring) run(syncInterval time.Duration) {
	// An idle Ring still takes turns, for checkpoints and to see that its log is in place.
	upkeep := time.NewTicker(ring.CheckpointAge / 2)
	defer upkeep.Stop()
	var syncs <-chan time.Time
	if syncInterval > 0 {
		ticker := time.NewTicker(syncInterval)
		defer ticker.Stop()
		syncs = ticker.C
	}
	immediately := make(chan time.Time)
	close(immediately)
	for syncDue := false; ; {
		r.inbox.Receiver.Lock()
		if syncDue && !r.stopped {
			r.err = r.engine.Sync()
			r.stopped = r.err != nil
		}
		again, stopped := r.turn(), r.stopped
		r.inbox.Receiver.Unlock()
		if stopped {
			return
		}
		next := upkeep.C
		if again {
			next = immediately
		}
		select {
		case <-r.inbox.Ready():
			syncDue = false
		case <-next:
			syncDue = false
		case <-syncs:
			syncDue = true
		}
	}
}

// turn gives the waiting batches to the engine. The caller holds inbox.Receiver. It
// reports whether the Ring's goroutine should run again at once, to do more maintenance or
// to stop.
func (r *Ring) turn() (again bool) {
	if r.stopped {
		return true
	}
	batches, open := r.inbox.Take()
	again, r.err = r.engine.Turn(batches)
	if r.err == nil && !open {
		r.err = r.engine.Stop()
	}
	r.stopped = r.err != nil || !open
	return again || r.stopped
}

// join lets a Host commit the Ring's changes. The Ring comes last among the Host's
// guests, so that one sync serves the changes that all the others have made.
func (r *Ring) join(host *mailbox.Host) { r.inbox.JoinLast(host, r.turn) }

// Join lets a server's embedded broker commit changes on its own goroutine.
//
// Deprecated: Join takes an internal type, so other modules have no use for it. Package
// server arranges this by itself.
func (r *Ring) Join(host *mailbox.Host) { r.join(host) }

// Apply implements Store.
func (r *Ring) Apply(changes []Change, done func([]Result)) {
	b := ring.Batch{Changes: changes, Done: done}
	if !r.inbox.Put(b) {
		b.Refuse(ErrClosed)
	}
}

// runTask has the writer run a task, and waits until that turn is committed or has
// failed. It returns false at once if the Ring takes no more work.
func (r *Ring) runTask(task ring.Task) (taken bool) {
	done := make(chan struct{})
	taken = r.inbox.Put(ring.Batch{Task: task, Done: func([]Result) { close(done) }})
	if taken {
		<-done
	}
	return taken
}

// Watch implements Store.
func (r *Ring) Watch(report func(Event)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reports = append(r.reports, report)
}

func (r *Ring) report(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, report := range r.reports {
		report(event)
	}
}

// KeepRunning implements RunningKeeper.
func (r *Ring) KeepRunning(jobs []Ref) { r.running.Set(jobs) }

// Running implements RunningKeeper.
func (r *Ring) Running() []Ref { return r.running.Get() }

// Done implements Store.
func (r *Ring) Done() <-chan struct{} { return r.done }

// Close implements Store.
func (r *Ring) Close() error { return r.close() }
