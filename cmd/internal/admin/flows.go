package admin

import (
	"sync"
	"time"

	"github.com/titanicmq/titanic/store"
)

const (
	// maxFollowed bounds the services that have counters, and labels, of their own.
	maxFollowed = 100
	// forgetAfter is how long a service with no jobs and no workers keeps its place.
	forgetAfter = 15 * time.Minute
)

// flows counts what happens to jobs.
type flows struct {
	mu        sync.Mutex
	byService map[string]*followed
	others    followed
	total     Flow
}

type followed struct {
	Flow
	changed time.Time
}

// notice runs on the store's goroutine.
func (f *flows) notice(event store.Event, now time.Time) {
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

func (f *flows) of(service string, now time.Time) *followed {
	s := f.byService[service]
	if s == nil {
		if s = &f.others; len(f.byService) < maxFollowed {
			s = &followed{}
			f.byService[service] = s
		}
	}
	s.changed = now
	return s
}

// snapshot has the services past the limit under "", which names no service. It
// also frees the places of services that are gone.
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
