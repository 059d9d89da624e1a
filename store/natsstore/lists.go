package natsstore

import (
	"maps"
	"math"

	"github.com/google/btree"

	"github.com/titanicmq/titanic/store/job"
)

// lists has the items of an index in the orders in which a job.Store lists jobs.
type lists struct {
	byState, byAlarm *btree.BTreeG[*itemMessage]
	retries          *btree.BTreeG[*itemMessage] // ready jobs that are requeued
	counts           map[string]job.Counts
	keys             map[string]job.KeyTally
	settings         map[string]job.Settings
	related
}

func newLists() lists {
	const degree = 32
	return lists{
		byState: btree.NewG(degree, listedBefore), byAlarm: btree.NewG(degree, alarmBefore), retries: btree.NewG(degree, submittedBefore),
		counts: map[string]job.Counts{}, keys: map[string]job.KeyTally{}, settings: map[string]job.Settings{}, related: newRelated(degree),
	}
}

func submittedBefore(a, b *itemMessage) bool {
	if a.Service != b.Service {
		return a.Service < b.Service
	}
	return a.Compare(b.Ref) < 0
}

func listedBefore(a, b *itemMessage) bool {
	switch {
	case a.Service != b.Service:
		return a.Service < b.Service
	case a.State != b.State:
		return a.State < b.State
	case a.State == job.Ready:
		return a.Before(&b.Job)
	case a.State == job.Scheduled && (a.Attempts == 0) != (b.Attempts == 0):
		return b.Attempts == 0
	}
	return a.Compare(b.Ref) < 0
}

func alarmBefore(a, b *itemMessage) bool {
	if order := a.Alarm().Compare(b.Alarm()); order != 0 {
		return order < 0
	}
	return a.Compare(b.Ref) < 0
}

func (s *itemMessage) isListed() bool { return s.IsJob() || s.State == job.Closed }

func (l *lists) replace(old, next *itemMessage) {
	l.relate(&old.Item, &next.Item)
	if old.isListed() {
		l.byState.Delete(old)
		l.count(old, -1)
	}
	if old.Requeued() {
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
	if next.Requeued() {
		l.retries.ReplaceOrInsert(next)
	}
	if !next.Alarm().IsZero() {
		l.byAlarm.ReplaceOrInsert(next)
	}
	if next.IsSettings() {
		l.settings[next.Service] = next.Settings
	}
}

func (l *lists) count(s *itemMessage, change int64) {
	n := l.counts[s.Service]
	switch s.State {
	case job.Scheduled:
		n.Scheduled += change
	case job.Ready:
		n.Ready += change
	case job.Done:
		n.Done += change
	case job.Failed:
		n.Failed += change
	case job.Waiting:
		n.Waiting += change
	case job.Closed:
		l.countKey(s, change)
	}
	l.counts[s.Service] = n
	if n == (job.Counts{}) {
		delete(l.counts, s.Service)
	}
}

func (l *lists) countKey(s *itemMessage, change int64) {
	tally := l.keys[s.Service]
	tally.Add(&s.Job, change)
	l.keys[s.Service] = tally
	if tally == (job.KeyTally{}) {
		delete(l.keys, s.Service)
	}
}

// list reads the lists, unless the Store has stopped.
func (s *Store) list(read func(*lists)) error {
	if s.ctx.Err() != nil {
		return job.ErrClosed
	}
	s.index.mu.RLock()
	defer s.index.mu.RUnlock()
	read(&s.index.lists)
	return nil
}

// Jobs implements job.Store.
func (s *Store) Jobs(service string, state job.State, after *job.Job, limit int) (jobs []job.Job, err error) {
	from := &itemMessage{}
	from.Priority, from.Attempts = math.MaxInt32, 1 // these sort before every job
	if after != nil {
		from.Job = *after
	}
	from.Service, from.State = service, state
	err = s.list(func(l *lists) {
		l.byState.AscendGreaterOrEqual(from, func(next *itemMessage) bool {
			more := len(jobs) < limit && next.Service == service && next.State == state
			if more && listedBefore(from, next) {
				jobs = append(jobs, next.Job)
			}
			return more
		})
	})
	return jobs, err
}

// Retries implements job.RetryLister.
func (s *Store) Retries(service string, limit int) (jobs []job.Job, err error) {
	from := &itemMessage{}
	from.Service = service
	err = s.list(func(l *lists) {
		l.retries.AscendGreaterOrEqual(from, func(next *itemMessage) bool {
			more := len(jobs) < limit && next.Service == service
			if more {
				jobs = append(jobs, next.Job)
			}
			return more
		})
	})
	return jobs, err
}

// Alarms implements job.Store.
func (s *Store) Alarms(after *job.Job, limit int) (jobs []job.Job, err error) {
	from := &itemMessage{}
	if after != nil {
		from.Job = *after
	}
	err = s.list(func(l *lists) {
		l.byAlarm.AscendGreaterOrEqual(from, func(next *itemMessage) bool {
			if len(jobs) < limit && alarmBefore(from, next) {
				jobs = append(jobs, next.Job)
			}
			return len(jobs) < limit
		})
	})
	return jobs, err
}

// Census implements job.Store.
func (s *Store) Census() (census map[string]job.Counts, err error) {
	err = s.list(func(l *lists) {
		census = maps.Clone(l.counts)
		for service := range l.settings {
			census[service] = l.counts[service]
		}
	})
	return census, err
}

// Keys implements job.KeyCounter.
func (s *Store) Keys() (map[string]job.Keys, error) {
	keys := map[string]job.Keys{}
	return keys, s.list(func(l *lists) {
		for service, tally := range l.keys {
			keys[service] = tally.Keys(s.cfg.KeyWindow)
		}
	})
}

// Settings implements job.Store.
func (s *Store) Settings(service string) (settings job.Settings, err error) {
	err = s.list(func(l *lists) { settings = l.settings[service] })
	return settings, err
}
