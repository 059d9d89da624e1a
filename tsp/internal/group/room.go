package group

import (
	"cmp"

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

// oneAtATime is the room of most services.
var oneAtATime = room{1, 1}

func roomFor(settings job.Settings, capacity delivery.Capacity) room {
	slots, inFlight := capacity.Slots, settings.GroupLimit.Jobs()
	if settings.Limit > 0 && (capacity.Guessed || settings.Limit < slots) {
		slots = settings.Limit
	}
	if inFlight > 0 {
		slots = min(slots, inFlight)
	}
	return room{inFlight, max(1, slots)}
}

// nextOf returns an Admit for each job of a group that is next, and fits.
func (r room) nextOf(store Store, g name) (admits []job.Change, err error) {
	// One list shows the group at one moment. In two, a job that changes its state could be missed.
	jobs, err := store.Group(g.service, g.group, job.Ready, cmp.Or(r.inFlight, r.ready))
	free := r.ready
	for i := range jobs {
		if jobs[i].State == job.Ready {
			free--
		}
	}
	if r.inFlight == 0 && err == nil { // any number of scheduled jobs can come before the waiting ones
		jobs, err = store.Group(g.service, g.group, job.Waiting, free)
	}
	// A job that awaits its dependencies holds up those behind it.
	for i := 0; i < len(jobs) && len(admits) < free && !jobs[i].AwaitsDependencies(); i++ {
		if jobs[i].State == job.Waiting {
			admits = append(admits, job.Overdraw{Change: job.Admit{Ref: jobs[i].Ref}})
		}
	}
	return admits, err
}

// roomOf returns a service's present room.
func (a *Admitter) roomOf(service string) (room, error) {
	settings, err := a.store.Settings(service)
	a.mu.Lock()
	defer a.mu.Unlock()
	return roomFor(settings, a.capacities[service]), err
}

// hasGrown reports whether a service's room may be larger than at the last call.
func (a *Admitter) hasGrown(service string) bool {
	was := cmp.Or(a.rooms[service], oneAtATime)
	now, err := a.roomOf(service)
	if a.rooms[service] = now; now == oneAtATime {
		delete(a.rooms, service)
	}
	return err != nil || now.ready > was.ready || now.inFlight != was.inFlight
}
