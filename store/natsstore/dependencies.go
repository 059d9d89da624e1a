package natsstore

import (
	"context"
	"slices"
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

// A graph is the jobs that others of the same call of Apply depend on. They are stored as Needed, which
// spares each a Link. So a step of a chain takes one round trip instead of three.
type graph struct {
	links map[uuid.UUID]*job.Link // not modified once the changes have begun

	mu     sync.Mutex
	stored map[uuid.UUID]time.Time // when each one's Submit began, if that has stored it
}

// graphOf returns nil if no change has dependencies.
func (s *Store) graphOf(changes []job.Change) (g *graph) {
	for i := 0; i < len(changes) && s.raised.Load(); i++ {
		scope := job.ScopeOf(changes[i])
		for id := range scope.After.All() {
			if g == nil {
				g = &graph{links: map[uuid.UUID]*job.Link{}, stored: map[uuid.UUID]time.Time{}}
			}
			if g.links[id] == nil || scope.Inputs {
				g.links[id] = &job.Link{ForInputs: scope.Inputs}
			}
		}
	}
	return g
}

func (g *graph) marked(c job.Change) job.Change {
	submit, isSubmit := c.(job.Submit)
	if g == nil || !isSubmit || g.links[submit.ID] == nil {
		return c
	}
	submit.Link = g.links[submit.ID]
	return submit
}

func (g *graph) noteResult(c *change, result job.Result) {
	if _, isSubmit := c.Change.(job.Submit); g != nil && isSubmit && result.Changed && g.links[c.ID] != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.stored[c.ID] = c.began
	}
}

func (g *graph) storedAt(id uuid.UUID) time.Time {
	if g == nil {
		return time.Time{}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.stored[id]
}

// link applies a Link to each dependency of a new job.
func (s *Store) link(c *change) error {
	earliest := time.Now()
	links, ctx := errgroup.WithContext(s.ctx)
	links.SetLimit(maxLinks)
	for id := range c.After.All() {
		if ctx.Err() != nil {
			break
		}
		if stored := c.graph.storedAt(id); time.Since(stored) < keepFor/4 && s.index.get(id).IsJob() {
			earliest = slices.MinFunc([]time.Time{earliest, stored}, time.Time.Compare)
			continue
		}
		link := job.Link{ID: id, ForInputs: c.Inputs}
		links.Go(func() error { return s.apply(&change{Change: link, Scope: job.ScopeOf(link)}).Err })
	}
	if err := links.Wait(); err != nil {
		return err
	}
	if s.ctx.Err() != nil {
		return job.ErrClosed
	}
	c.linked, c.began = earliest, time.Now()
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
