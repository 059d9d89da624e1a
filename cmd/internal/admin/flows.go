package admin

import (
	"sync"
	"time"

	"github.com/titanicmq/titanic/store"
)

const (
	// maxTracked is the most services that have counters and metric labels of their
	// own.
	maxTracked = 100
	// forgetAfter is how long a service with no jobs and no workers keeps its counters.
	forgetAfter = 15 * time.Minute
)

// flows counts the jobs that were submitted, done and failed, for each service.
type flows struct {
	mu        sync.Mutex
	byService map[string]*tracked
	others    tracked
	total     Flow
}

// tracked holds one service's counters, and when they last changed.
type tracked struct {
	Flow
	changed time.Time
}

// observe counts the jobs of an event. The store calls it as a watcher, so it must not
// block.
func (f *flows) observe(event store.Event, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, job := range event.Submitted {
		f.of(job.Service, now).Submitted++
	}
	f.total.Submitted += uint64(len(event.Submitted))
	for _, job := range event.Jobs {
		switch job.State {
		case store.Done:
			f.of(job.Service, now).Done++
			f.total.Done++
		case store.Failed:
			f.of(job.Service, now).Failed++
			f.total.Failed++
		}
	}
}

// of returns a service's counters, or the shared ones if maxTracked services have their
// own.
func (f *flows) of(service string, now time.Time) *tracked {
	s := f.byService[service]
	if s == nil {
		s = &f.others
		if len(f.byService) < maxTracked {
			s = &tracked{}
			f.byService[service] = s
		}
	}
	s.changed = now
	return s
}

// snapshot returns a copy of the counters. The services that have none of their own are
// summed under the empty name. It also forgets the services that have not existed for
// forgetAfter.
func (f *flows) snapshot(existing map[string]store.Counts) (byService map[string]Flow, total Flow) {
	f.mu.Lock()
	defer f.mu.Unlock()
	byService = map[string]Flow{}
	for name, s := range f.byService {
		if _, exists := existing[name]; !exists && time.Since(s.changed) > forgetAfter {
			delete(f.byService, name)
		} else {
			byService[name] = s.Flow
		}
	}
	if f.others.Flow != (Flow{}) {
		byService[""] = f.others.Flow
	}
	return byService, f.total
}
