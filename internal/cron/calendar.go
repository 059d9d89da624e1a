package cron

import (
	"iter"
	"math/bits"
	"time"
)

// Lengths in seconds.
const (
	minute = 60
	hour   = 60 * minute
	day    = 24 * hour
)

// A set holds the values of one field, each as one bit.
type set uint64

func (s set) has(value int) bool { return s&(1<<value) != 0 }

// lowest returns the lowest value, or 64 if there is none.
func (s set) lowest() int { return bits.TrailingZeros64(uint64(s)) }

// rest returns the set without its lowest value.
func (s set) rest() set { return s & (s - 1) }

// A calendar is the five fields of an expression. It knows no zone, and works on
// wall times: a wall time is Unix seconds plus the zone's offset.
type calendar struct {
	minutes, hours, days, months, weekdays set

	eitherDay bool // a date needs to match only one of days and weekdays
	realTime  bool // clock changes neither make up for skipped times nor drop repeated ones
}

// matches yields the wall times in [from, to) that match, in order.
func (c calendar) matches(from, to int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		start := time.Unix(from, 0).Truncate(24 * time.Hour).Unix()
		for midnight := start; midnight < to; midnight += day {
			if !c.matchesDate(time.Unix(midnight, 0).UTC()) {
				continue
			}
			for hours := c.hours; hours != 0; hours = hours.rest() {
				onTheHour := midnight + int64(hours.lowest())*hour
				if onTheHour+hour <= from {
					continue
				}
				for minutes := c.minutes; minutes != 0; minutes = minutes.rest() {
					wall := onTheHour + int64(minutes.lowest())*minute
					if wall >= to {
						return
					}
					if wall >= from && !yield(wall) {
						return
					}
				}
			}
		}
	}
}

// matchesAny reports whether a wall time in [from, to) matches.
func (c calendar) matchesAny(from, to int64) bool {
	for range c.matches(from, to) {
		return true
	}
	return false
}

func (c calendar) matchesDate(date time.Time) bool {
	_, month, dayOfMonth := date.Date()
	if !c.months.has(int(month)) {
		return false
	}
	byDay, byWeekday := c.days.has(dayOfMonth), c.weekdays.has(int(date.Weekday()))
	if c.eitherDay {
		return byDay || byWeekday
	}
	return byDay && byWeekday
}

// hasDate reports whether any date matches. The weekday cannot rule one out, since
// each date falls on each weekday in some year.
func (c calendar) hasDate() bool {
	const leapYear = 2000
	for month := time.January; month <= time.December; month++ {
		length := time.Date(leapYear, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
		if c.months.has(int(month)) && c.days.lowest() <= length {
			return true
		}
	}
	return c.eitherDay
}
