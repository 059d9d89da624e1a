package dispatch

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/store"
)

const (
	alarmPage = 1024
	// alarmGap lets alarms that are close together share a scan.
	alarmGap = 5 * time.Millisecond
	// alarmSleep bounds how late an alarm is after the wall clock was set.
	alarmSleep = time.Minute
)

// alarms is the one timer behind all delays, retries and expiries. However many
// jobs wait, it knows only the time of the next one.
type alarms struct {
	next     time.Time // zero if there is none
	timer    *time.Timer
	scanning bool
	scanned  time.Time
}

// wakeAt has a scan made at t or sooner. The zero time asks for nothing.
func (d *dispatcher) wakeAt(t time.Time) {
	a := &d.alarms
	if t.IsZero() || !a.next.IsZero() && !t.Before(a.next) {
		return
	}
	if a.next = t; !a.scanning {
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
	a.timer = d.after(min(alarmSleep, max(time.Until(a.next), alarmGap-time.Since(a.scanned))), d.startScan)
}

func (d *dispatcher) startScan() {
	if a := &d.alarms; !a.scanning && !d.stopping {
		a.next, a.scanning = time.Time{}, true
		d.scan(nil)
	}
}

// scan advances the jobs that are due, a page at a time.
func (d *dispatcher) scan(after *store.Job) {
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
		// A ttl does not cut an attempt short; settle asks for another scan.
		if f := d.flights[jobs[i].Ref]; f == nil || !f.busy() || !jobs[i].Expired(now) {
			changes = append(changes, store.Advance{ID: jobs[i].ID})
		}
	}
	d.Store.Apply(changes, func(results []store.Result) { d.inbox.Put(func() { d.endPage(jobs, results) }) })
}

// endPage goes on to the next page, or ends the scan.
func (d *dispatcher) endPage(jobs []store.Job, results []store.Result) {
	if slices.ContainsFunc(results, func(r store.Result) bool { return r.Err != nil }) {
		d.wakeAt(time.Now().Add(errorPause))
	}
	if len(jobs) == alarmPage && !d.stopping {
		d.scan(&jobs[alarmPage-1])
		return
	}
	d.alarms.scanning, d.alarms.scanned = false, time.Now()
	d.setAlarm()
}
