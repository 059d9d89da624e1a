package index

import (
	"fmt"
	"maps"
	"slices"

	"github.com/titanicmq/titanic/store/job"
)

// Totals has the Tally of each service, or a change to it. It holds no zero Tally.
type Totals map[string]job.Tally

// Count adds a job to its service's Tally, or with a sign of -1 takes it off.
func (t Totals) Count(j *job.Job, sign int64) {
	if change := job.TallyOf(j, sign); change != (job.Tally{}) {
		t.add(j.Service, change)
	}
}

// A Counter adds to Totals. It keeps the last service's share aside, since changes come in long runs
// for one service, and so saves two lookups for each.
type Counter struct {
	totals  Totals
	service string
	tally   job.Tally
}

// Replace counts next in the place of old.
func (c *Counter) Replace(old, next *Entry) {
	if old.State != next.State || old.Service != next.Service || old.Retain != next.Retain {
		c.count(&old.Job, -1)
		c.count(&next.Job, +1)
	}
}

func (c *Counter) count(j *job.Job, sign int64) {
	change := job.TallyOf(j, sign)
	if change == (job.Tally{}) {
		return
	}
	if j.Service != c.service {
		c.Totals()
		c.service = j.Service
	}
	c.tally = c.tally.Plus(change)
}

// Totals returns all that has been counted. The caller may clear the result.
func (c *Counter) Totals() Totals {
	if c.totals == nil {
		c.totals = Totals{}
	}
	c.totals.add(c.service, c.tally)
	c.tally = job.Tally{}
	return c.totals
}

func (t Totals) add(service string, change job.Tally) {
	if sum := t[service].Plus(change); sum == (job.Tally{}) {
		delete(t, service)
	} else {
		t[service] = sum
	}
}

// totalsPrefix precedes a service's name in a key. The name can be empty, and a key of bbolt's cannot.
const totalsPrefix = "c"

// edits returns the edits that add t to the totals in a file.
func (t Totals) edits() edits {
	services := slices.Sorted(maps.Keys(t))
	return edits{
		count: len(services),
		key:   func(i int) []byte { return []byte(totalsPrefix + services[i]) },
		value: func(i int, stored []byte) ([]byte, error) {
			var sum job.Tally
			if stored != nil {
				if err := sum.UnmarshalBinary(stored); err != nil {
					return nil, err
				}
			}
			sum = sum.Plus(t[services[i]])
			if sum == (job.Tally{}) {
				return nil, nil
			}
			return sum.AppendBinary(nil)
		},
	}
}

func (x File) readTotals() (Totals, error) {
	totals := Totals{}
	return totals, x.walk(totalsBucket, nil, func(key, value []byte) (bool, error) {
		var tally job.Tally
		if err := tally.UnmarshalBinary(value); err != nil {
			return false, fmt.Errorf("read the counts of a service: %w", err)
		}
		totals[string(key[len(totalsPrefix):])] = tally
		return true, nil
	})
}
