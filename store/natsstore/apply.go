package natsstore

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// These are how many changes can be under way at once: the submits of jobs with dependencies,
// and all others.
const maxDependents, maxChanges = 256, 512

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
	queues, dependents := changeQueues{byName: map[uuid.UUID]*changeQueue{}}, make(chan struct{}, maxDependents)
	var order uint64
	s.inbox.Each(func(b applyCall) {
		results, answered := make([]job.Result, len(b.changes)), new(atomic.Int64)
		if len(results) == 0 {
			b.done(results)
		}
		graph := s.graphOf(b.changes)
		for i, c := range b.changes {
			// An Order is the time, so that the jobs of different nodes sort by age. It is also
			// above every Order that this node has seen, whatever the clocks say.
			order = max(order+1, s.index.lastOrder.Load()+1, uint64(time.Now().UnixMicro()))
			ch := change{Change: graph.marked(c), Scope: job.ScopeOf(c), order: order, graph: graph}
			wait, leave := queues.join(ch.ID, keyHash(ch.Service, ch.Key), ch.After)
			run := func() {
				results[i] = s.apply(&ch)
				graph.noteResult(&ch, results[i])
				leave()
				if answered.Add(1) == int64(len(results)) {
					b.done(results)
				}
			}
			if ch.After == "" {
				tasks <- func() {
					wait()
					run()
				}
				continue
			}
			// A long chain waits for one write after another, and must not take up all the goroutines.
			running.Go(func() {
				wait()
				dependents <- struct{}{}
				run()
				<-dependents
			})
		}
	})
}

// changeQueues keep the changes that share an ID or a key in order. A Submit also keeps its
// place among the changes to its dependencies, but not among other dependents of those.
type changeQueues struct {
	mu     sync.Mutex
	byName map[uuid.UUID]*changeQueue // by ID or key hash
}

// A changeQueue has the channels that are closed when changes have ended.
type changeQueue struct {
	last       chan struct{}   // of the newest change with this name, or nil
	dependents []chan struct{} // of those that came after it
	members    int             // changes that have not ended
}

// join puts a change at the back of its queues. wait returns once the changes ahead of it have
// ended, and leave must be called when it has ended itself.
func (l *changeQueues) join(id, key uuid.UUID, after job.IDs) (wait, leave func()) {
	names := []uuid.UUID{id}
	if key != uuid.Nil {
		names = append(names, key)
	}
	own := len(names)
	names = slices.AppendSeq(names, after.All())
	l.mu.Lock()
	defer l.mu.Unlock()
	var ahead []chan struct{}
	left := make(chan struct{})
	for i, name := range names {
		q := l.byName[name]
		if q == nil {
			q = &changeQueue{}
			l.byName[name] = q
		}
		if q.members++; q.last != nil && q.last != left {
			ahead = append(ahead, q.last)
		}
		if i < own {
			ahead, q.last, q.dependents = append(ahead, q.dependents...), left, nil
		} else {
			q.dependents = append(q.dependents, left)
		}
	}
	wait = func() {
		for _, other := range ahead {
			<-other
		}
	}
	return wait, func() { l.leave(names, left) }
}

func (l *changeQueues) leave(names []uuid.UUID, left chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(left)
	for _, name := range names {
		q := l.byName[name]
		if q.members--; q.members == 0 {
			delete(l.byName, name)
		}
	}
}
