package group

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/store/job"
)

// A room is how many jobs of each of a service's groups may be admitted.
type room struct {
	// inFlight bounds those that are ready or scheduled, and is zero for no limit. A job that
	// waits for its retry counts, which keeps the order.
	inFlight int
	// ready bounds those that are ready, to what the workers can run at once. More would only stand
	// in the way of other groups.
	ready int
}

func roomFor(settings job.Settings, capacity delivery.Capacity) room {
	slots := capacity.Slots
	if settings.Limit > 0 && (capacity.Guessed || settings.Limit < slots) {
		slots = settings.Limit
	}
	return room{settings.GroupLimit.Jobs(), max(1, slots)}
}

// nextOf returns an Admit for each job of a group that is next, and fits.
func (r room) nextOf(store Store, g name) (admits []job.Change, err error) {
	var jobs []job.Job
	if r.inFlight > 0 && r.inFlight <= r.ready {
		jobs, err = store.Group(g.service, g.group, job.Ready, r.inFlight)
	} else {
		jobs, err = r.candidates(store, g)
	}
	for i := range jobs {
		if jobs[i].AwaitsDependencies() { // those behind it wait too
			break
		}
		if jobs[i].State == job.Waiting {
			admits = append(admits, job.Admit{Ref: jobs[i].Ref})
		}
	}
	return admits, err
}

// candidates returns the waiting jobs that fit, where both bounds can matter.
func (r room) candidates(store Store, g name) ([]job.Job, error) {
	count := func(state job.State, limit int) (n int, err error) {
		jobs, err := store.Group(g.service, g.group, state, limit)
		for n < len(jobs) && jobs[n].State == state {
			n++
		}
		return n, err
	}
	ready, err := count(job.Ready, r.ready)
	free := r.ready - ready
	if err == nil && r.inFlight > 0 && free > 0 {
		var scheduled int
		scheduled, err = count(job.Scheduled, r.inFlight)
		free = min(free, r.inFlight-ready-scheduled)
	}
	if err != nil {
		return nil, err
	}
	return store.Group(g.service, g.group, job.Waiting, free)
}
