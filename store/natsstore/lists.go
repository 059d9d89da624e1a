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
	retries          *btree.BTreeG[*slot] // ready jobs that have had an attempt
	counts           map[string]store.Counts
	keys             map[string]store.KeyTally
	settings         map[string]store.Settings
}

func newLists() lists {
	const degree = 32
	return lists{
		byState: btree.NewG(degree, listedBefore), byAlarm: btree.NewG(degree, alarmBefore), retries: btree.NewG(degree, submittedBefore),
		counts: map[string]store.Counts{}, keys: map[string]store.KeyTally{}, settings: map[string]store.Settings{},
	}
}

func submittedBefore(a, b *slot) bool {
	if a.Service != b.Service {
		return a.Service < b.Service
	}
	return a.Compare(b.Ref) < 0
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

func (s *slot) isListed() bool { return s.IsJob() || s.State == store.Closed }
func (s *slot) isRetry() bool  { return s.State == store.Ready && s.Attempts > 0 }

func (l *lists) replace(old, next *slot) {
	if old.isListed() {
		l.byState.Delete(old)
		l.count(old, -1)
	}
	if old.isRetry() {
		l.retries.Delete(old)
	}
	if !old.Alarm().IsZero() {
		l.byAlarm.Delete(old)
	}
	if old.IsSettings() {
		delete(l.settings, old.Service)
	}
	if next.isListed() {
		l.byState.ReplaceOrInsert(next)
		l.count(next, +1)
	}
	if next.isRetry() {
		l.retries.ReplaceOrInsert(next)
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
	case store.Closed:
		l.countKey(s, change)
	}
	if l.counts[s.Service] = n; n == (store.Counts{}) {
		delete(l.counts, s.Service)
	}
}

func (l *lists) countKey(s *slot, change int64) {
	tally := l.keys[s.Service]
	tally.Add(&s.Job, change)
	if l.keys[s.Service] = tally; tally == (store.KeyTally{}) {
		delete(l.keys, s.Service)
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

// Retries implements store.RetryLister.
func (s *Store) Retries(service string, limit int) (jobs []store.Job, err error) {
	from := &slot{}
	from.Service = service
	err = s.list(func(l *lists) {
		l.retries.AscendGreaterOrEqual(from, func(next *slot) bool {
			more := len(jobs) < limit && next.Service == service
			if more {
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

// Keys implements store.KeyCounter.
func (s *Store) Keys() (map[string]store.Keys, error) {
	keys := map[string]store.Keys{}
	return keys, s.list(func(l *lists) {
		for service, tally := range l.keys {
			keys[service] = tally.Keys(s.cfg.KeyWindow)
		}
	})
}

// Settings implements store.Store.
func (s *Store) Settings(service string) (settings store.Settings, err error) {
	err = s.list(func(l *lists) { settings = l.settings[service] })
	return settings, err
}
