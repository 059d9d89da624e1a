package dispatch

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/store"
)

const (
	alarmPage = 1024
	// alarmGap lets alarms that are close together share a pass.
	alarmGap = 5 * time.Millisecond
	// alarmSleep bounds how late an alarm is after the wall clock was set.
	alarmSleep = time.Minute
)

// alarms is the one timer behind all delays, retries and expiries. However many
// jobs wait, it knows only of the next.
type alarms struct {
	next    time.Time // zero if there is none
	timer   *time.Timer
	passing bool
	passed  time.Time
}

// wakeAt has a pass made at t or sooner. The zero time asks for nothing.
func (d *dispatcher) wakeAt(t time.Time) {
	a := &d.alarms
	if t.IsZero() || !a.next.IsZero() && !t.Before(a.next) {
		return
	}
	if a.next = t; !a.passing {
		d.setAlarm()
	}
}

func (d *dispatcher) setAlarm() {
	a := &d.alarms
	if a.timer != nil {
		a.timer.Stop()
	}
	if a.next.IsZero() {
		return
	}
	a.timer = d.after(min(alarmSleep, max(time.Until(a.next), alarmGap-time.Since(a.passed))), func() {
		if !a.passing && !d.stopping {
			a.next, a.passing = time.Time{}, true
			d.pass(nil)
		}
	})
}

// pass advances the jobs that are due, a page at a time.
func (d *dispatcher) pass(after *store.Job) {
	now := time.Now()
	jobs, err := d.Store.Alarms(after, alarmPage)
	if err != nil {
		d.cannotRead(err)
		d.wakeAt(now.Add(errorPause))
	}
	if i := slices.IndexFunc(jobs, func(j store.Job) bool { return j.Alarm().After(now) }); i >= 0 {
		d.wakeAt(jobs[i].Alarm())
		jobs = jobs[:i]
	}
	var changes []store.Change
	for i := range jobs {
		// A ttl does not cut an attempt short; settle asks for another pass.
		if f := d.flights[jobs[i].Ref]; f == nil || !f.busy() || !jobs[i].Expired(now) {
			changes = append(changes, store.Advance{ID: jobs[i].ID})
		}
	}
	d.Store.Apply(changes, func(results []store.Result) {
		d.inbox.Put(func() {
			if slices.ContainsFunc(results, func(r store.Result) bool { return r.Err != nil }) {
				d.wakeAt(time.Now().Add(errorPause))
			}
			if len(jobs) == alarmPage && !d.stopping {
				d.pass(&jobs[alarmPage-1])
				return
			}
			d.alarms.passing, d.alarms.passed = false, time.Now()
			d.setAlarm()
		})
	})
}
