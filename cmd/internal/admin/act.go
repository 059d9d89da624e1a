package admin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// cancelled is what the client of a cancelled job is told.
const cancelled = "cancelled by an operator"

var errStopped = &Error{http.StatusConflict, "the server is not running, so its jobs can only be read"}

// actionStates has the states in which each Action changes a job. They are the default for its Filter.
var actionStates = map[Action][]State{
	Retry:  {Failed},
	Run:    {Waiting, Scheduled},
	Cancel: {Running, Pending, Waiting, Scheduled},
	Purge:  {Running, Pending, Waiting, Scheduled, Failed, Done},
}

// allows reports whether the Action's Filter may name a state. Purge forgets the keys of closed
// jobs only if it does. Run takes Pending since that includes Waiting.
func (a Action) allows(state State) bool {
	return slices.Contains(actionStates[a], state) || a == Purge && state == Closed || a == Run && state == Pending
}

func (s *backend) apply(changes []store.Change) ([]store.Result, error) {
	if s.server == nil {
		return nil, errStopped
	}
	return job.ApplyAndWait(context.Background(), s.store, changes...), nil
}

func (s *backend) act(action Action, sel Selection) (Effect, error) {
	effect := Effect{Unknown: []tsp.ID{}}
	jobs, err := s.selected(action, sel, &effect)
	if err != nil || sel.DryRun {
		effect.Changed = len(jobs)
		return effect, err
	}
	changes := make([]store.Change, len(jobs))
	for i, job := range jobs {
		switch {
		case action == Retry:
			changes[i] = store.Retry{ID: job.ID}
		case action == Run:
			changes[i] = store.RunNow{ID: job.ID}
		case action == Cancel:
			changes[i] = store.Cancel{ID: job.ID, Reason: cancelled}
		case sel.Filter == nil:
			changes[i] = store.Close{ID: job.ID}
		default: // This leaves the job alone if its state has changed since it was listed.
			changes[i] = store.Purge{Ref: job.Ref, State: job.State}
		}
	}
	results, err := s.apply(changes)
	for _, r := range results {
		switch {
		case r.Changed:
			effect.Changed++
		case r.Err == nil || errors.Is(r.Err, store.ErrUnknown) || errors.Is(r.Err, store.ErrConflict):
			effect.Skipped++
		default:
			err = r.Err
		}
	}
	return effect, err
}

func (s *backend) selected(action Action, sel Selection, effect *Effect) (jobs []store.Job, err error) {
	if (sel.Filter == nil) == (len(sel.IDs) == 0) || len(sel.IDs) > MaxPage || sel.DryRun && sel.Filter == nil {
		return nil, badRequest(`give either 1 to %d "ids", or a "filter" and perhaps "dry_run"`, MaxPage)
	}
	if sel.Filter != nil {
		return s.filtered(action, *sel.Filter, effect)
	}
	for _, id := range sel.IDs {
		if job, err := s.store.Job(uuid.UUID(id)); err == nil {
			jobs = append(jobs, job)
		} else if errors.Is(err, store.ErrUnknown) {
			effect.Unknown = append(effect.Unknown, id)
		} else {
			return nil, err
		}
	}
	return jobs, nil
}

func (s *backend) filtered(action Action, f Filter, effect *Effect) ([]store.Job, error) {
	if f.Service == "" && f.Key == "" && len(f.States) == 0 {
		return nil, badRequest("to %s many jobs, name a service, a state or a key", action)
	}
	if len(f.States) == 0 {
		f.States = actionStates[action]
	}
	q, err := s.newSearch(f, MaxPage)
	if err != nil {
		return nil, err
	}
	for _, state := range f.States {
		if !action.allows(state) {
			return nil, badRequest("%s does nothing to jobs that are %s", action, state)
		}
	}
	q.order = actionOrder
	if action == Run {
		q.only = func(j *store.Job) bool { return j.AwaitsItsTime(time.Now()) }
	}
	effect.Next, err = q.run()
	return q.found, err
}

func (s *backend) setPaused(service string, paused bool) (settings tsp.Settings, err error) {
	if err := tsp.CheckTarget(service); err != nil {
		return settings, badRequest("%v", err)
	}
	results, err := s.apply([]store.Change{store.Configure{Service: service, Edit: func(stored *store.Settings) {
		stored.Paused = paused
		settings = tsp.Settings(*stored)
	}}})
	if err != nil {
		return settings, err
	}
	return settings, results[0].Err
}
