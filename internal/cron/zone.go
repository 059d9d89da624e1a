package cron

import (
	"fmt"
	"iter"
	"math"
	"regexp"
	"time"
	_ "time/tzdata" // for machines without zone files
)

// zoneName is the form of an IANA name. It keeps out what only some machines have
// among their zone files, such as "localtime" and "right/UTC".
var zoneName = regexp.MustCompile(`^[A-Z][\w+-]*(/[\w+-]+)*$`)

func loadZone(name string) (*time.Location, error) {
	const wanted = `want an IANA name such as "Europe/Paris" or "UTC"`
	if name == "" {
		return time.UTC, nil
	}
	if name == "Local" {
		return nil, fmt.Errorf("the time zone %q differs from machine to machine: %s", name, wanted)
	}
	if zoneName.MatchString(name) {
		if zone, err := time.LoadLocation(name); err == nil {
			return zone, nil
		}
	}
	return nil, fmt.Errorf("the time zone %.64q is unknown: %s", name, wanted)
}

// A period is a stretch of time in which a zone's offset does not change. The next
// period may have the same offset.
type period struct {
	start, end int64 // [start, end) in Unix seconds
	offset     int64 // seconds east of UTC

	// reached is the end of the wall times shown before start. It is less than
	// start+offset after a jump forward, and greater after a jump back.
	reached int64
}

// lookBack is longer than any clock has been set back, which is one day.
const lookBack = 2 * day

// periods yields the periods that overlap [from, to), the last cut off at to. It
// starts early, to learn what the clock has shown before from.
func periods(zone *time.Location, from, to int64) iter.Seq[period] {
	return func(yield func(period) bool) {
		reached := from - 2*lookBack // earlier than any wall time to come
		for start := from - lookBack; start < to; {
			offset, end := offsetAt(zone, start)
			end = min(end, to)
			if end > from && !yield(period{start: start, end: end, offset: offset, reached: reached}) {
				return
			}
			start, reached = end, max(reached, end+offset)
		}
	}
}

// offsetAt returns the offset at an instant, and a later instant up to which it holds.
//
// Past a zone's last listed change, ZoneBounds works from a yearly rule and is not
// exact. Its start may lie before that change, so it is not used. It ends a period
// 365 days into each year, so on a leap year's last day the end is not in the future.
func offsetAt(zone *time.Location, at int64) (offset, until int64) {
	t := time.Unix(at, 0).In(zone)
	_, seconds := t.Zone()
	_, end := t.ZoneBounds()
	switch {
	case end.IsZero():
		return int64(seconds), math.MaxInt64
	case !end.After(t):
		return int64(seconds), t.Truncate(24*time.Hour).Unix() + day
	default:
		return int64(seconds), end.Unix()
	}
}
