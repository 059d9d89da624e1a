package cron

import "time"

// lastYear is the last year with ticks, on the zone's wall clock. RFC 3339 cannot
// write a later one.
const lastYear = 9999

// An Expression is a series of ticks in a zone. Only Parse makes a usable one. It
// never changes, so goroutines may share it.
type Expression struct {
	zone     *time.Location
	every    time.Duration // the interval of @every, or else 0
	calendar calendar      // unused by @every
}

// Next returns the first tick strictly after t, in the expression's zone. For
// "@every D" that is t+D. It returns the zero time only past the year 9999.
func (e Expression) Next(t time.Time) time.Time {
	end := e.end()
	if !t.Before(end) {
		return time.Time{}
	}
	if e.every > 0 {
		if next := t.Add(e.every); next.Before(end) {
			return next.In(e.zone)
		}
		return time.Time{}
	}
	for tick := range e.ticks(t.Unix()+1, end.Unix()) {
		return time.Unix(tick, 0).In(e.zone)
	}
	return time.Time{}
}

// Between returns how many ticks lie in [first, until], and the last keep of them
// in order. It returns 0 and nil if first is after until.
//
// It takes first for a tick without checking, so one that was found under older
// zone rules still counts. Its memory is bounded by keep. Except for @every, its
// time grows with the count, by a few nanoseconds a tick.
func (e Expression) Between(first, until time.Time, keep int) (count int64, last []time.Time) {
	if end := e.end(); !until.Before(end) {
		until = end.Add(-time.Nanosecond)
	}
	first = first.In(e.zone)
	if first.After(until) {
		return 0, nil
	}
	if e.every > 0 {
		return e.betweenByInterval(first, until, keep)
	}
	return e.betweenByCalendar(first, until, keep)
}

// betweenByInterval counts in microseconds, since a Duration holds only 292 years.
func (e Expression) betweenByInterval(first, until time.Time, keep int) (count int64, last []time.Time) {
	fraction := time.Duration(first.Nanosecond()) % time.Microsecond
	start, step := first.UnixMicro(), e.every.Microseconds()
	count = (until.Add(-fraction).UnixMicro()-start)/step + 1
	for i := count - min(count, int64(max(keep, 0))); i < count; i++ {
		last = append(last, time.UnixMicro(start+i*step).Add(fraction).In(e.zone))
	}
	return count, last
}

func (e Expression) betweenByCalendar(first, until time.Time, keep int) (count int64, last []time.Time) {
	count = 1
	later := newest{limit: keep}
	for tick := range e.ticks(first.Unix()+1, until.Unix()+1) {
		count++
		later.add(tick)
	}
	if count <= int64(keep) {
		last = append(last, first)
	}
	for _, tick := range later.inOrder() {
		last = append(last, time.Unix(tick, 0).In(e.zone))
	}
	return count, last
}

// end returns the first instant after lastYear.
func (e Expression) end() time.Time {
	return time.Date(lastYear+1, time.January, 1, 0, 0, 0, 0, e.zone)
}
