// Package group admits the jobs of groups to their services' queues. store/job has the rules.
//
// The store is the only record of a group. Memory holds just the names of those that have
// changed, and if there are too many of them, the groups of their services are gone through instead.
package group

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/worklist"
	"github.com/titanicmq/titanic/store/job"
)

const (
	// page is how many changed groups are dealt with at a time, and as many of a scan.
	page       = 256
	maxChanged = 1 << 16
	errorPause = time.Second
)

// A Store is what an Admitter needs.
type Store interface {
	job.Store
	job.GroupStore
}

type name struct{ service, group string }

// An Admitter keeps each group's first jobs admitted.
type Admitter struct {
	store Store
	log   *slog.Logger
	wake  mailbox.Bell

	mu         sync.Mutex
	capacities map[string]delivery.Capacity // of the services that have a worker
	changed    worklist.List[name]
	toScan     worklist.List[string] // services
	resized    worklist.List[string] // services whose settings or slots have changed
	scanAll    bool

	// These belong to Run.
	scans scans
	rooms map[string]room // as hasGrown last saw them, unless that was oneAtATime
}

// New returns an Admitter that does nothing until Run.
func New(store Store, log *slog.Logger) *Admitter {
	a := &Admitter{store: store, log: log, wake: mailbox.NewBell(), capacities: map[string]delivery.Capacity{}, scanAll: true}
	a.scans.byService, a.rooms = map[string]*scan{}, map[string]room{}
	store.Watch(a.notice)
	return a
}

// SetCapacity takes news of a service's workers. It does not block.
func (a *Admitter) SetCapacity(service string, capacity delivery.Capacity) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.capacities[service] = capacity; capacity.Slots == 0 {
		delete(a.capacities, service)
	}
	a.resized.Add(service)
	a.wake.Ring()
}

func (a *Admitter) notice(event job.Event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range event.Jobs {
		switch {
		case j.Group == "" || j.State == job.Ready:
		case a.changed.Len() < maxChanged:
			a.changed.Add(name{j.Service, j.Group})
		default:
			a.toScan.Add(j.Service)
		}
	}
	for _, service := range event.Configured {
		a.resized.Add(service)
	}
	if a.scanAll = a.scanAll || event.Rebuilt; a.scanAll || a.changed.Len()+a.toScan.Len()+a.resized.Len() > 0 {
		a.wake.Ring()
	}
}

// Run admits jobs until ctx ends.
func (a *Admitter) Run(ctx context.Context) {
	for ctx.Err() == nil {
		groups, err := a.nextGroups()
		if err == nil {
			err = a.admit(ctx, groups)
		}
		if err != nil {
			a.startOver(ctx, err)
		} else if len(groups) == 0 && a.scans.turns.Len() == 0 {
			select {
			case <-a.wake:
			case <-ctx.Done():
			}
		}
	}
}

func (a *Admitter) startOver(ctx context.Context, cause error) {
	if !errors.Is(cause, job.ErrClosed) && !errors.Is(cause, job.ErrFull) {
		a.log.Error("the jobs of groups cannot be admitted", "error", cause)
	}
	backoff.Sleep(ctx, errorPause)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.scanAll = true
}

// admit admits what it can of some groups.
func (a *Admitter) admit(ctx context.Context, groups []name) error {
	var changes []job.Change
	rooms := map[string]room{}
	for _, g := range groups {
		r, known := rooms[g.service]
		if !known {
			var err error
			if r, err = a.roomOf(g.service); err != nil {
				return err
			}
			rooms[g.service] = r
		}
		next, err := r.nextOf(a.store, g)
		if err != nil {
			return err
		}
		changes = append(changes, next...)
	}
	for _, result := range job.ApplyAndWait(ctx, a.store, changes...) {
		if result.Err != nil {
			return result.Err
		}
	}
	return nil
}
