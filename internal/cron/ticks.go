package cron

import "iter"

// ticks yields the calendar's ticks in [from, to), in order and in Unix seconds. It
// applies the rules for clock changes.
func (e Expression) ticks(from, to int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for p := range periods(e.zone, from, to) {
			start := max(from, p.start)
			if !e.calendar.realTime {
				// If the clock jumped forward, skipped times fire at the jump.
				if start == p.start && e.calendar.matchesAny(p.reached, p.start+p.offset) {
					if !yield(start) {
						return
					}
					start++
				}
				// If it went back, the times that it repeats have fired already.
				start = max(start, p.reached-p.offset)
			}
			for wall := range e.calendar.matches(start+p.offset, p.end+p.offset) {
				if !yield(wall - p.offset) {
					return
				}
			}
		}
	}
}
