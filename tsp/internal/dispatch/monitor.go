package dispatch

import (
	"maps"
	"slices"
	"sync"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/tsp"
)

// An Outcome is how an attempt ended.
type Outcome string

// The outcomes of an attempt.
const (
	Replied  Outcome = "replied"   // the worker sent a reply
	Declined Outcome = "declined"  // it asked for a retry, or gave the job up
	TimedOut Outcome = "timed_out" // it did not answer in time
	Lost     Outcome = "lost"      // it, or the broker, went away
)

// A Monitor shows what the dispatcher is doing. It has a lock of its own, so it can be
// read even while the dispatcher waits for the store.
type Monitor struct {
	mu       sync.Mutex
	open     map[*attempt]bool // true if it is overdue
	progress map[*attempt]tsp.Progress
	present  map[string]struct{}
	blocked  map[string]int
	attempts map[Outcome]uint64
}

// NewMonitor returns an empty Monitor.
func NewMonitor() *Monitor {
	return &Monitor{
		open: map[*attempt]bool{}, progress: map[*attempt]tsp.Progress{}, present: map[string]struct{}{}, blocked: map[string]int{},
		attempts: map[Outcome]uint64{Replied: 0, Declined: 0, TimedOut: 0, Lost: 0},
	}
}

// Open lists, by service, the job of each attempt that is under way, and of each
// that a worker still has after its timeout.
func (m *Monitor) Open() (running, overdue map[string][]tsp.ID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	running, overdue = map[string][]tsp.ID{}, map[string][]tsp.ID{}
	for a, isOverdue := range m.open {
		list := running
		if isOverdue {
			list = overdue
		}
		list[a.queue.service] = append(list[a.queue.service], tsp.ID(a.ref.ID))
	}
	return running, overdue
}

// Progress returns the last report of each running job that has made one.
func (m *Monitor) Progress() map[tsp.ID]tsp.Progress {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := map[tsp.ID]tsp.Progress{}
	for a, p := range m.progress {
		if overdue, open := m.open[a]; open && !overdue {
			all[tsp.ID(a.ref.ID)] = p
		}
	}
	return all
}

// Running reports whether a job has an attempt under way, and returns its progress if it has reported any.
func (m *Monitor) Running(id tsp.ID) (running bool, progress *tsp.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for a, overdue := range m.open {
		if tsp.ID(a.ref.ID) != id || overdue {
			continue
		}
		if p, reported := m.progress[a]; reported {
			progress = &p
		}
		return true, progress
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
func (m *Monitor) Attempts() map[Outcome]uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.attempts)
}

func (m *Monitor) setRunning(a *attempt) { m.update(func() { m.open[a] = false }) }
func (m *Monitor) setOverdue(a *attempt) { m.update(func() { m.open[a] = true }) }
func (m *Monitor) count(o Outcome)       { m.update(func() { m.attempts[o]++ }) }

func (m *Monitor) remove(a *attempt) {
	m.update(func() {
		delete(m.open, a)
		delete(m.progress, a)
	})
}

func (m *Monitor) setProgress(a *attempt, p delivery.Progress) {
	m.update(func() { m.progress[a] = tsp.Progress{Fraction: p.Fraction(), Text: p.Text} })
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
