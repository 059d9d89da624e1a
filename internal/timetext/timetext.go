// Package timetext reads the durations and times that people write in flags,
// options and queries.
package timetext

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

var days = regexp.MustCompile(`([0-9.]+)d`)

// ParseDuration is time.ParseDuration with one more unit: d, for 24 hours.
func ParseDuration(text string) (time.Duration, error) {
	total, err := time.ParseDuration(strings.ReplaceAll(text, "d", "h"))
	if err != nil {
		return 0, fmt.Errorf("%.64q is not a duration such as 90s, 1h30m or 7d", text)
	}
	if !strings.Contains(text, "d") {
		return total, nil
	}
	// Each day has been counted as one hour, so add 23 more.
	length := total.Abs()
	for _, match := range days.FindAllStringSubmatch(text, -1) {
		counted, err := time.ParseDuration(match[1] + "h")
		if err != nil || counted > (math.MaxInt64-length)/23 {
			return 0, fmt.Errorf("the duration %.64q is too long: the limit is 106751d", text)
		}
		length += 23 * counted
	}
	if total < 0 {
		return -length, nil
	}
	return length, nil
}

// ParseTime reads an RFC 3339 time. As date(1) and SQL databases print them, it
// may have a space for the T, and an offset written +0200 or +02. The zone is
// required, since the reader's may not be the writer's.
func ParseTime(text string) (time.Time, error) {
	for _, separator := range []string{"T", " "} {
		for _, zone := range []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"} {
			if t, err := time.Parse(time.DateOnly+separator+time.TimeOnly+zone, text); err == nil {
				return t, nil
			}
		}
	}
	return time.Time{}, fmt.Errorf("%.64q is not a time with its zone, such as 2030-01-02T15:04:05Z", text)
}
