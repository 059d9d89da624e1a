package schedule

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// maxLateness is how late a tick can be, on a running server, before it counts as missed.
const maxLateness = time.Minute

// A definition is a stored one, parsed.
type definition struct {
	tsp.Definition
	ticks cron.Expression
}

func definitionOf(s *job.Schedule) (d definition, err error) {
	if err = json.Unmarshal([]byte(s.Definition), &d.Definition); err == nil {
		d.ticks, err = cron.Parse(d.Cron, d.Zone)
	}
	if err != nil {
		return d, fmt.Errorf("%w: this server cannot read the schedule: %w", job.ErrConflict, err)
	}
	return d, nil
}

// A tick is what to do about a schedule whose time has come.
type tick struct {
	time time.Time
	// missed counts the ticks up to this one that make no job. If that includes this one, it is dropped.
	missed  int64
	dropped bool
	// catchesUp means that it is one of several missed ticks that each make a job.
	catchesUp bool
}

// tickAt decides about the tick at next, which is not after now. The server has run since began.
func (d *definition) tickAt(next, began, now time.Time) tick {
	missedUntil := now.Add(-maxLateness)
	if began.After(missedUntil) && !began.After(now) { // it can be later, if the clock was set back
		missedUntil = began
	}
	keep := 1
	if d.Missed == tsp.MissedAll {
		keep = tsp.MaxCatchUp
	}
	count, last := d.ticks.Between(next, missedUntil, keep)
	switch {
	case count == 0:
		return tick{time: next}
	case d.Missed == tsp.MissedSkip:
		return tick{time: last[0], missed: count, dropped: true}
	}
	return tick{time: last[0], missed: count - int64(len(last)), catchesUp: d.Missed == tsp.MissedAll}
}

// countBefore counts the ticks from first up to, but without, another.
func (d *definition) countBefore(first, other time.Time) int64 {
	count, _ := d.ticks.Between(first, other, 1)
	return max(0, count-1)
}

// startFrom gives a schedule its first tick after now. It never goes back to one that has passed.
func (d *definition) startFrom(s *job.Schedule, now time.Time) {
	if s.Passed.After(now) {
		now = s.Passed
	}
	s.Next, s.NextID = d.ticks.Next(job.StoredTime(now)), newID()
}
