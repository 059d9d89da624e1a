package dispatch

import (
	"maps"
	"slices"
	"sync"

	"github.com/google/uuid"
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
	running  map[*attempt]struct{}
	present  map[string]struct{}
	attempts map[Outcome]uint64
}

// NewBoard returns an empty Board.
func NewBoard() *Board {
	return &Board{
		running: map[*attempt]struct{}{}, present: map[string]struct{}{},
		attempts: map[Outcome]uint64{Replied: 0, Declined: 0, TimedOut: 0, Lost: 0},
	}
}

// Running lists, by service, the jobs whose attempts are under way.
func (b *Board) Running() map[string][]uuid.UUID {
	b.mu.Lock()
	defer b.mu.Unlock()
	running := map[string][]uuid.UUID{}
	for a := range b.running {
		running[a.queue.service] = append(running[a.queue.service], a.id)
	}
	return running
}

// Present lists the services that have lately had ready jobs, and have a worker.
func (b *Board) Present() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.present))
}

// Attempts counts the attempts that have ended.
func (b *Board) Attempts() map[Outcome]uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.attempts)
}

func (b *Board) setRunning(a *attempt, running bool) { setMember(&b.mu, b.running, a, running) }

func (b *Board) setPresent(service string, present bool) {
	setMember(&b.mu, b.present, service, present)
}

func setMember[K comparable](mu *sync.Mutex, set map[K]struct{}, key K, member bool) {
	mu.Lock()
	defer mu.Unlock()
	if member {
		set[key] = struct{}{}
	} else {
		delete(set, key)
	}
}

func (b *Board) count(outcome Outcome) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.attempts[outcome]++
}
