package natsstore

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// maxChanges is how many are under way at once.
const maxChanges = 512

// A batch is one call of Apply.
type batch struct {
	changes []store.Change
	done    func([]store.Result)
}

// Apply implements store.Store. Changes that share no ID or key are made side by side.
func (s *Store) Apply(changes []store.Change, done func([]store.Result)) {
	if !s.inbox.Put(batch{changes, done}) {
		done(slices.Repeat([]store.Result{{Err: store.ErrClosed}}, len(changes)))
	}
}

// applyAll returns when the inbox is closed, and all is answered.
func (s *Store) applyAll() {
	var running sync.WaitGroup
	defer running.Wait()
	// Changes are taken in order, so none waits for one that has no goroutine.
	tasks := make(chan func())
	defer close(tasks)
	for range maxChanges {
		running.Go(func() {
			for task := range tasks {
				task()
			}
		})
	}
	queues := lanes{last: map[uuid.UUID]chan struct{}{}}
	var order uint64
	s.inbox.Each(func(b batch) {
		results, answered := make([]store.Result, len(b.changes)), new(atomic.Int64)
		if len(results) == 0 {
			b.done(results)
		}
		for i, c := range b.changes {
			// The time ranks the jobs of different nodes. One that has been seen is never overtaken.
			order = max(order+1, s.index.lastOrder.Load()+1, uint64(time.Now().UnixMicro()))
			ch := change{Change: c, Scope: store.ScopeOf(c), order: order}
			wait, leave := queues.join(ch.ID, keyHash(ch.Service, ch.Key))
			tasks <- func() {
				wait()
				results[i] = s.apply(&ch)
				if leave(); answered.Add(1) == int64(len(results)) {
					b.done(results)
				}
			}
		}
	})
}

// lanes keep the changes with one ID, or one key, in order.
type lanes struct {
	mu   sync.Mutex
	last map[uuid.UUID]chan struct{} // closed when the newest change has left
}

func (l *lanes) join(id, key uuid.UUID) (wait, leave func()) {
	names := []uuid.UUID{id}
	if key != uuid.Nil && key != id {
		names = append(names, key)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	var ahead []chan struct{}
	left := make(chan struct{})
	for _, name := range names {
		if other := l.last[name]; other != nil {
			ahead = append(ahead, other)
		}
		l.last[name] = left
	}
	wait = func() {
		for _, other := range ahead {
			<-other
		}
	}
	return wait, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		close(left)
		for _, name := range names {
			if l.last[name] == left {
				delete(l.last, name)
			}
		}
	}
}
