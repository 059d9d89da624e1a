package admin

import (
	"slices"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// storeStates has the states in the store that each state of a Filter can pick from.
var storeStates = map[State][]store.State{
	Running: {store.Ready}, Pending: {store.Ready, store.Waiting}, Waiting: {store.Waiting}, Scheduled: {store.Scheduled},
	Done: {store.Done}, Failed: {store.Failed}, Closed: {store.Closed},
}

// check refuses a state, a service or a key that no job can have.
func (f *Filter) check() error {
	for _, state := range f.States {
		if storeStates[state] == nil {
			return badRequest("there is no state %.32q: want pending, waiting, scheduled, running, done, failed or closed", state)
		}
	}
	if f.Service != "" {
		if err := tsp.CheckTarget(f.Service); err != nil {
			return badRequest("%v", err)
		}
	}
	if err := (tsp.Options{Key: f.Key}).Check(); err != nil {
		return badRequest("%v", err)
	}
	return nil
}

func (f *Filter) wants(state State) bool {
	return len(f.States) == 0 || slices.Contains(f.States, state)
}

// wantsStored reports whether the store's list of the jobs in a state has to be read.
func (f *Filter) wantsStored(state store.State) bool {
	if len(f.States) == 0 {
		return state != store.Closed
	}
	return slices.ContainsFunc(f.States, func(s State) bool { return slices.Contains(storeStates[s], state) })
}

// picks reports whether a job belongs on the page.
func (q *search) picks(job *store.Job, running bool) bool {
	inState := q.wants(stateOf(job, running)) || job.State == store.Waiting && q.wants(Waiting)
	oldEnough := q.before.IsZero() || !ageOrigin(job).IsZero() && ageOrigin(job).Before(q.before)
	return inState && oldEnough && (q.only == nil || q.only(job))
}
