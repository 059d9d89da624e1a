package natsstore

import (
	"maps"
	"math"

	"github.com/google/btree"

	"github.com/titanicmq/titanic/store"
)

// lists has the slots of an index in the orders in which a store.Store lists jobs.
type lists struct {
	byState, byAlarm *btree.BTreeG[*slot]
	counts           map[string]store.Counts
	settings         map[string]store.Settings
}

func newLists() lists {
	const degree = 32
	return lists{btree.NewG(degree, listedBefore), btree.NewG(degree, alarmBefore), map[string]store.Counts{}, map[string]store.Settings{}}
}

func listedBefore(a, b *slot) bool {
	switch {
	case a.Service != b.Service:
		return a.Service < b.Service
	case a.State != b.State:
		return a.State < b.State
	case a.State == store.Ready:
		return a.Before(&b.Job)
	case a.State == store.Scheduled && (a.Attempts == 0) != (b.Attempts == 0):
		return b.Attempts == 0
	}
	return a.Compare(b.Ref) < 0
}

func alarmBefore(a, b *slot) bool {
	if order := a.Alarm().Compare(b.Alarm()); order != 0 {
		return order < 0
	}
	return a.Compare(b.Ref) < 0
}

func (l *lists) replace(old, next *slot) {
	if old.IsJob() {
		l.byState.Delete(old)
		l.count(old, -1)
	}
	if !old.Alarm().IsZero() {
		l.byAlarm.Delete(old)
	}
	if old.IsSettings() {
		delete(l.settings, old.Service)
	}
	if next.IsJob() {
		l.byState.ReplaceOrInsert(next)
		l.count(next, +1)
	}
	if !next.Alarm().IsZero() {
		l.byAlarm.ReplaceOrInsert(next)
	}
	if next.IsSettings() {
		l.settings[next.Service] = next.Settings
	}
}

func (l *lists) count(s *slot, change int64) {
	n := l.counts[s.Service]
	switch s.State {
	case store.Scheduled:
		n.Scheduled += change
	case store.Ready:
		n.Ready += change
	case store.Done:
		n.Done += change
	case store.Failed:
		n.Failed += change
	}
	if l.counts[s.Service] = n; n == (store.Counts{}) {
		delete(l.counts, s.Service)
	}
}

// list reads the lists, unless the Store has stopped.
func (s *Store) list(read func(*lists)) error {
	if s.ctx.Err() != nil {
		return store.ErrClosed
	}
	s.index.mu.RLock()
	defer s.index.mu.RUnlock()
	read(&s.index.lists)
	return nil
}

// Jobs implements store.Store.
func (s *Store) Jobs(service string, state store.State, after *store.Job, limit int) (jobs []store.Job, err error) {
	from := &slot{}
	if from.Priority, from.Attempts = math.MaxInt32, 1; after != nil {
		from.Job = *after
	}
	from.Service, from.State = service, state
	err = s.list(func(l *lists) {
		l.byState.AscendGreaterOrEqual(from, func(next *slot) bool {
			more := len(jobs) < limit && next.Service == service && next.State == state
			if more && listedBefore(from, next) {
				jobs = append(jobs, next.Job)
			}
			return more
		})
	})
	return jobs, err
}

// Alarms implements store.Store.
func (s *Store) Alarms(after *store.Job, limit int) (jobs []store.Job, err error) {
	from := &slot{}
	if after != nil {
		from.Job = *after
	}
	err = s.list(func(l *lists) {
		l.byAlarm.AscendGreaterOrEqual(from, func(next *slot) bool {
			if len(jobs) < limit && alarmBefore(from, next) {
				jobs = append(jobs, next.Job)
			}
			return len(jobs) < limit
		})
	})
	return jobs, err
}

// Census implements store.Store.
func (s *Store) Census() (census map[string]store.Counts, err error) {
	err = s.list(func(l *lists) {
		census = maps.Clone(l.counts)
		for service := range l.settings {
			census[service] = l.counts[service]
		}
	})
	return census, err
}

// Settings implements store.Store.
func (s *Store) Settings(service string) (settings store.Settings, err error) {
	err = s.list(func(l *lists) { settings = l.settings[service] })
	return settings, err
}
