package store

import (
	"fmt"
	"maps"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Counts are how many jobs a service has in each state.
type Counts struct {
	Scheduled, Ready, Done, Failed int64
	// configured is 1 if the service has Settings, which keeps it in the census.
	configured int64
	// keys is zero outside the store, since closed jobs are no jobs to its users.
	keys KeyTally
}

// items counts the jobs and the remembered keys.
func (n Counts) items() int64 { return n.Scheduled + n.Ready + n.Done + n.Failed + n.keys.count }

// A census has the Counts of each service, or changes to them. None is zero.
type census map[string]Counts

func (c census) count(job *Job, sign int64) {
	var change Counts
	switch job.State {
	case Scheduled:
		change.Scheduled = sign
	case Ready:
		change.Ready = sign
	case Done:
		change.Done = sign
	case Failed:
		change.Failed = sign
	case Closed:
		change.keys.Add(job, sign)
	case configured:
		change.configured = sign
	default:
		return
	}
	c.add(job.Service, change)
}

func (c census) replace(old, next *entry) {
	if old.State != next.State || old.Service != next.Service || old.Retain != next.Retain {
		c.count(&old.Job, -1)
		c.count(&next.Job, +1)
	}
}

func (c census) add(service string, change Counts) {
	if sum := c[service].plus(change); sum == (Counts{}) {
		delete(c, service)
	} else {
		c[service] = sum
	}
}

func (n Counts) plus(m Counts) Counts {
	return Counts{
		n.Scheduled + m.Scheduled, n.Ready + m.Ready, n.Done + m.Done, n.Failed + m.Failed, n.configured + m.configured,
		KeyTally{n.keys.count + m.keys.count, n.keys.windows + m.keys.windows},
	}
}

func decodeCounts(b []byte) (n Counts, err error) {
	if b == nil {
		return n, nil
	}
	d := decoder{rest: b}
	next := func() int64 { return int64(d.number()) }
	n = Counts{next(), next(), next(), next(), next(), KeyTally{next(), time.Duration(next())}}
	return n, d.end()
}

// A service's name can be empty, which a key of bbolt's cannot.
const censusPrefix = "c"

// edits adds changes to the census in an index.
func (c census) edits() edits {
	services := slices.Sorted(maps.Keys(c))
	return edits{
		count: len(services),
		key:   func(i int) []byte { return []byte(censusPrefix + services[i]) },
		value: func(i int, stored []byte) ([]byte, error) {
			n, err := decodeCounts(stored)
			if n = n.plus(c[services[i]]); err != nil || n == (Counts{}) {
				return nil, err
			}
			return appendNumbers(nil, n.Scheduled, n.Ready, n.Done, n.Failed, n.configured, n.keys.count, int64(n.keys.windows)), nil
		},
	}
}

func (x index) census() (census, error) {
	c := census{}
	return c, x.view(censusBucket, func(b *bolt.Bucket) error {
		return walk(b, nil, func(key, value []byte) (_ bool, err error) {
			if c[string(key[len(censusPrefix):])], err = decodeCounts(value); err != nil {
				err = fmt.Errorf("read the counts of a service: %w", err)
			}
			return true, err
		})
	})
}

// Census implements Store.
func (r *Ring) Census() (map[string]Counts, error) {
	counts := map[string]Counts{}
	return counts, r.eachCount(func(service string, n Counts) {
		if n.keys = (KeyTally{}); n != (Counts{}) {
			counts[service] = n
		}
	})
}

// Keys implements KeyCounter.
func (r *Ring) Keys() (map[string]Keys, error) {
	keys := map[string]Keys{}
	return keys, r.eachCount(func(service string, n Counts) {
		if n.keys.count > 0 {
			keys[service] = n.keys.Keys(r.engine.cfg.KeyWindow)
		}
	})
}

func (r *Ring) eachCount(visit func(service string, n Counts)) error {
	return r.read(func(t *table) error {
		t.mu.RLock()
		defer t.mu.RUnlock()
		for service, n := range t.census {
			visit(service, n)
		}
		return nil
	})
}
