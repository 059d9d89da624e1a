package natsstore

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/store/job"
)

// A dependent is written after the Links of its dependencies, and another node may close one of
// those in between. So every job that is Needed is Kept when it is closed, for at least keepFor,
// and a dependent is written only soon after its Links. Before a node removes a Kept job, it
// makes sure that its index has all the dependents.

const (
	keepFor = time.Minute
	// maxLinks is how many Links of one dependent are under way at once.
	maxLinks = 256
)

var _ job.WorkflowStore = (*Store)(nil)

// link applies a Link to each dependency of a new job.
func (s *Store) link(c *change) error {
	began := time.Now()
	links, ctx := errgroup.WithContext(s.ctx)
	links.SetLimit(maxLinks)
	for id := range c.After.All() {
		if ctx.Err() != nil {
			break
		}
		links.Go(func() error { return s.apply(&change{Change: job.Link{ID: id}, Scope: job.Scope{ID: id}}).Err })
	}
	if err := links.Wait(); err != nil {
		return err
	}
	if s.ctx.Err() != nil {
		return job.ErrClosed
	}
	c.linked, c.began = began, time.Now()
	return nil
}

// hasDependents works out that field of a Situation.
func (s *Store) hasDependents(c *change, v *version) (has bool, err error) {
	if v.State != job.Kept || s.cfg.Clock().Before(v.Expires) || !job.MayClose(c.Change) {
		return v.Needed, nil
	}
	look := func(l *lists) { has = l.isNeeded(v.ID) }
	if err := s.list(look); has || err != nil {
		return has, err
	}
	if err := s.indexed.since(c.began, s); err != nil {
		return false, err
	}
	err = s.list(look)
	return has, err
}

// indexedUpTo lets changes that wait for the index share one wait.
type indexedUpTo struct {
	mu   sync.Mutex
	time time.Time // the index has all that was written before this
}

func (x *indexedUpTo) since(t time.Time, s *Store) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.time.After(t) {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.ctx, s.cfg.Timeout)
	defer cancel()
	began := time.Now()
	if err := s.reachEnd(ctx); err != nil {
		return err
	}
	x.time = began
	return nil
}

// Peek implements job.WorkflowStore.
func (s *Store) Peek(id uuid.UUID) (job.Item, error) {
	if s.ctx.Err() != nil {
		return job.Item{}, job.ErrClosed
	}
	return s.index.get(id).Item, nil
}
