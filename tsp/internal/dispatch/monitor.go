package dispatch

import (
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/titanicmq/titanic/tsp"
)

// A Monitor shows what the dispatcher is doing. It has a lock of its own, so it can be
// read even while the dispatcher waits for the store.
type Monitor struct {
	mu       sync.Mutex
	running  map[tsp.ID]*attempt // a job has at most one that is current
	overdue  map[*attempt]struct{}
	present  map[string]struct{}
	blocked  map[string]int
	attempts map[tsp.Outcome]uint64
}

// NewMonitor returns an empty Monitor.
func NewMonitor() *Monitor {
	return &Monitor{
		running: map[tsp.ID]*attempt{}, overdue: map[*attempt]struct{}{}, present: map[string]struct{}{}, blocked: map[string]int{},
		attempts: map[tsp.Outcome]uint64{tsp.Replied: 0, tsp.Declined: 0, tsp.Snoozed: 0, tsp.TimedOut: 0, tsp.Lost: 0},
	}
}

// Open lists, by service, the job of each attempt that is under way, and of each
// that a worker still has after its timeout.
func (m *Monitor) Open() (running, overdue map[string][]tsp.ID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return byService(maps.Values(m.running)), byService(maps.Keys(m.overdue))
}

func byService(attempts iter.Seq[*attempt]) map[string][]tsp.ID {
	jobs := map[string][]tsp.ID{}
	for a := range attempts {
		jobs[a.queue.service] = append(jobs[a.queue.service], tsp.ID(a.ref.ID))
	}
	return jobs
}

// Progress returns the last report of each running job that has made one.
func (m *Monitor) Progress() map[tsp.ID]tsp.Progress {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := map[tsp.ID]tsp.Progress{}
	for id, a := range m.running {
		if p := a.progress.Load(); p != nil {
			all[id] = *p
		}
	}
	return all
}

// Running reports whether a job has an attempt under way, and returns its progress if it has reported any.
func (m *Monitor) Running(id tsp.ID) (running bool, progress *tsp.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if a := m.running[id]; a != nil {
		return true, a.progress.Load()
	}
	return false, nil
}

// Present lists the services that have lately had ready jobs, and have a worker.
func (m *Monitor) Present() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.present))
}

// Blocked counts, by service, the outcomes that wait for room in the store.
func (m *Monitor) Blocked() map[string]int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.blocked)
}

// Attempts counts the attempts that have ended.
func (m *Monitor) Attempts() map[tsp.Outcome]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.attempts)
}

func (m *Monitor) setRunning(a *attempt) { m.update(func() { m.running[tsp.ID(a.ref.ID)] = a }) }
func (m *Monitor) count(o tsp.Outcome)   { m.update(func() { m.attempts[o]++ }) }

func (m *Monitor) setOverdue(a *attempt) {
	m.remove(a)
	m.update(func() { m.overdue[a] = struct{}{} })
}

func (m *Monitor) remove(a *attempt) {
	m.update(func() {
		if delete(m.overdue, a); m.running[tsp.ID(a.ref.ID)] == a {
			delete(m.running, tsp.ID(a.ref.ID))
		}
	})
}

func (m *Monitor) setPresent(service string, present bool) {
	m.update(func() {
		if delete(m.present, service); present {
			m.present[service] = struct{}{}
		}
	})
}

func (m *Monitor) setBlocked(service string, n int) {
	m.update(func() {
		if delete(m.blocked, service); n > 0 {
			m.blocked[service] = n
		}
	})
}

func (m *Monitor) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}
