package dispatch

import (
	"maps"
	"slices"
	"sync"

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

// A Board shows what the dispatcher is doing, also while that waits for the store.
type Board struct {
	mu       sync.Mutex
	open     map[*attempt]bool // true if it is overdue
	present  map[string]struct{}
	blocked  map[string]int
	attempts map[Outcome]uint64
}

// NewBoard returns an empty Board.
func NewBoard() *Board {
	return &Board{
		open: map[*attempt]bool{}, present: map[string]struct{}{}, blocked: map[string]int{},
		attempts: map[Outcome]uint64{Replied: 0, Declined: 0, TimedOut: 0, Lost: 0},
	}
}

// Open lists, by service, the job of each attempt that is under way, and of each
// that a worker still has after its timeout.
func (b *Board) Open() (running, overdue map[string][]tsp.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	running, overdue = map[string][]tsp.ID{}, map[string][]tsp.ID{}
	for a, isOverdue := range b.open {
		list := running
		if isOverdue {
			list = overdue
		}
		list[a.queue.service] = append(list[a.queue.service], tsp.ID(a.ref.ID))
	}
	return running, overdue
}

// Present lists the services that have lately had ready jobs, and have a worker.
func (b *Board) Present() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.present))
}

// Blocked counts, by service, the outcomes that wait for room in the store.
func (b *Board) Blocked() map[string]int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.blocked)
}

// Attempts counts the attempts that have ended.
func (b *Board) Attempts() map[Outcome]uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.attempts)
}

func (b *Board) setRunning(a *attempt) { b.update(func() { b.open[a] = false }) }
func (b *Board) setOverdue(a *attempt) { b.update(func() { b.open[a] = true }) }
func (b *Board) remove(a *attempt)     { b.update(func() { delete(b.open, a) }) }
func (b *Board) count(o Outcome)       { b.update(func() { b.attempts[o]++ }) }

func (b *Board) setPresent(service string, present bool) {
	b.update(func() {
		if delete(b.present, service); present {
			b.present[service] = struct{}{}
		}
	})
}

func (b *Board) setBlocked(service string, n int) {
	b.update(func() {
		if delete(b.blocked, service); n > 0 {
			b.blocked[service] = n
		}
	})
}

func (b *Board) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}
