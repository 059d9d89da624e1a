// Package workflow releases, fails and revives the jobs that depend on others. store/job has the
// rules.
//
// What a job needs follows from the store alone. Events only say where to look, and at the start
// every unsettled job is looked at once. So nothing is lost in a crash, any number of nodes can
// do this at once, and a job costs nothing while it waits.
package workflow

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/titanicmq/titanic/store/job"
)

const (
	// page is how many jobs a round takes from each source. So a wide fan-out holds up neither
	// other workflows nor the store.
	page = 256
	// retryPause is between tries of what the store has refused.
	retryPause = time.Second
	maxRevival = time.Second
)

// Config configures a Coordinator. Every field is required.
type Config struct {
	Store job.WorkflowStore
	// MaxRequest bounds the bytes of a request with its inputs.
	MaxRequest int
	Logger     *slog.Logger
}

// A Coordinator moves workflows on.
type Coordinator struct {
	Config
	agenda *agenda

	// These belong to Run.
	wide    wideJobs
	gathers errgroup.Group

	gathering   sync.Map // has a job.Ref for each of gathers
	fullWarning rate.Sometimes
}

// New returns a Coordinator that does nothing until Run.
func New(cfg Config) *Coordinator {
	c := &Coordinator{Config: cfg, agenda: newAgenda(), wide: wideJobs{byID: map[uuid.UUID]*dependent{}}}
	c.fullWarning.Interval = time.Minute
	c.gathers.SetLimit(maxGathers)
	cfg.Store.Watch(c.agenda.notice)
	return c
}

// Run works until ctx ends.
func (c *Coordinator) Run(ctx context.Context) {
	defer func() { _ = c.gathers.Wait() }() // they return no errors
	for ctx.Err() == nil {
		if work := c.agenda.take(); work.isEmpty() {
			c.agenda.wait(ctx)
		} else if err := c.doRound(ctx, &work); err != nil {
			c.warn(err)
			c.agenda.startOver(ctx)
		}
	}
}

// AfterRevivals calls then once the jobs behind those that have been retried wait again, so that a
// client that retries a job does not go on to find them failed. It does not block, and gives up
// after maxRevival.
func (c *Coordinator) AfterRevivals(then func()) {
	c.agenda.mu.Lock()
	revived := c.agenda.revived
	c.agenda.mu.Unlock()
	if revived == nil {
		then()
		return
	}
	go func() {
		select {
		case <-revived:
		case <-time.After(maxRevival):
		}
		then()
	}()
}

func (c *Coordinator) warn(err error) {
	if !errors.Is(err, job.ErrClosed) && !errors.Is(err, job.ErrUnavailable) { // the store logs these itself
		c.Logger.Error("jobs that depend on others cannot be read", "error", err)
	}
}

func (c *Coordinator) warnIfFull(err error) {
	if errors.Is(err, job.ErrFull) {
		c.fullWarning.Do(func() {
			c.Logger.Warn("jobs whose dependencies have ended wait for room in the store: collect and close jobs, or raise --max-size")
		})
	}
}

func (c *Coordinator) doRound(ctx context.Context, w *work) error {
	r := round{Coordinator: c, ctx: ctx, seen: map[uuid.UUID]dependency{}, blocked: map[uuid.UUID]bool{}}
	ids, err := r.collect(w)
	if err != nil {
		return err
	}
	var changes []job.Change
	for _, id := range ids {
		switch change, err := r.judge(id); {
		case err != nil:
			c.warn(err)
			c.agenda.tryLater(id)
		case change != nil:
			changes = append(changes, change)
		}
	}
	for _, id := range w.retried {
		if !r.blocked[id] {
			c.agenda.addFanOut(id)
		}
	}
	c.apply(ctx, changes...)
	return nil
}

// apply makes changes, and has the jobs of those that are refused looked at again.
func (c *Coordinator) apply(ctx context.Context, changes ...job.Change) {
	results, progress := job.ApplyAndWait(ctx, c.Store, changes...), false
	for i, result := range results {
		if progress = progress || result.Changed; result.Err != nil {
			c.warnIfFull(result.Err)
			c.agenda.tryLater(job.ScopeOf(changes[i]).ID)
		}
	}
	if progress {
		c.agenda.retrySome()
	}
}
