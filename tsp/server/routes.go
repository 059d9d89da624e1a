package server

import (
	"cmp"
	"slices"
	"sync"
)

// routes are the outside brokers that have a worker for each service that is watched.
type routes struct {
	mu        sync.Mutex
	byService map[string]*route
}

// A route is one watch's. Its fields are guarded by routes.mu.
type route struct {
	brokers  []string
	inFlight map[string]int // by broker
}

func (rs *routes) open(service string) (r *route, closeIt func()) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r = &route{inFlight: map[string]int{}}
	rs.byService[service] = r
	return r, func() {
		rs.mu.Lock()
		defer rs.mu.Unlock()
		if rs.byService[service] == r {
			delete(rs.byService, service)
		}
	}
}

func (rs *routes) set(r *route, brokers []string) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r.brokers = brokers
}

// take picks the live broker with the fewest of a service's attempts, which
// favours the one whose workers are quicker. release is nil if there is none.
func (rs *routes) take(service string, live []string) (broker string, release func()) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byService[service]
	usable := slices.DeleteFunc(live, func(b string) bool { return r == nil || !slices.Contains(r.brokers, b) })
	if len(usable) == 0 {
		return "", nil
	}
	broker = slices.MinFunc(usable, func(a, b string) int { return cmp.Compare(r.inFlight[a], r.inFlight[b]) })
	r.inFlight[broker]++
	return broker, func() {
		rs.mu.Lock()
		defer rs.mu.Unlock()
		r.inFlight[broker]--
	}
}
