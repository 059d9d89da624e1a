package natsstore

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// maxChanges is how many changes can be under way at once.
const maxChanges = 512

// An applyCall is one call of Apply.
type applyCall struct {
	changes []job.Change
	done    func([]job.Result)
}

// Apply implements job.Store. Changes that share no ID or key are made side by side.
func (s *Store) Apply(changes []job.Change, done func([]job.Result)) {
	if !s.inbox.Put(applyCall{changes, done}) {
		done(slices.Repeat([]job.Result{{Err: job.ErrClosed}}, len(changes)))
	}
}

// applyAll makes the changes in the inbox. It returns when that is closed and all are
// answered.
func (s *Store) applyAll() {
	var running sync.WaitGroup
	defer running.Wait()
	// Changes get their goroutines in order. So a change never waits for an earlier one
	// that cannot start.
	tasks := make(chan func())
	defer close(tasks)
	for range maxChanges {
		running.Go(func() {
			for task := range tasks {
				task()
			}
		})
	}
	queues := changeQueues{last: map[uuid.UUID]chan struct{}{}}
	var order uint64
	s.inbox.Each(func(b applyCall) {
		results, answered := make([]job.Result, len(b.changes)), new(atomic.Int64)
		if len(results) == 0 {
			b.done(results)
		}
		for i, c := range b.changes {
			// An Order is the time, so that the jobs of different nodes sort by age. It is also
			// above every Order that this node has seen, whatever the clocks say.
			order = max(order+1, s.index.lastOrder.Load()+1, uint64(time.Now().UnixMicro()))
			ch := change{Change: c, Scope: job.ScopeOf(c), order: order}
			wait, leave := queues.join(ch.ID, keyHash(ch.Service, ch.Key))
			tasks <- func() {
				wait()
				results[i] = s.apply(&ch)
				leave()
				if answered.Add(1) == int64(len(results)) {
					b.done(results)
				}
			}
		}
	})
}

// changeQueues keep the changes that share an ID or a key in order.
type changeQueues struct {
	mu   sync.Mutex
	last map[uuid.UUID]chan struct{} // by ID or key hash; closed when the newest change with it has ended
}

// join puts a change at the back of the queues for its ID and key. wait returns once the
// changes ahead of it have ended, and leave must be called when it has ended itself.
func (l *changeQueues) join(id, key uuid.UUID) (wait, leave func()) {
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
