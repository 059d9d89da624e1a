// Package deadline works with deadlines, of which the zero time means none.
package deadline

import "time"

// Earliest returns the first of the times that are not zero, or zero if all are.
func Earliest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}
