// Package setting has the types of a service's settings that the client and the stores share.
package setting

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/titanicmq/titanic/internal/timetext"
)

// A Duration is a time.Duration that JSON has as text, such as "1m30s".
type Duration time.Duration

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler. It also takes d, for days.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := timetext.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

// A GroupLimit is how many jobs of one group may be in flight. The zero value stands for the
// default of 1. That differs from JSON, where 0 is NoGroupLimit.
type GroupLimit int

// NoGroupLimit lets any number of a group's jobs be in flight.
const NoGroupLimit GroupLimit = -1

// GroupLimitOf returns the GroupLimit for a number of jobs, where 0 is no limit.
func GroupLimitOf(jobs int) GroupLimit {
	if jobs == 0 {
		return NoGroupLimit
	}
	return GroupLimit(jobs)
}

// Jobs returns the limit as a number, where 0 is no limit.
func (l GroupLimit) Jobs() int {
	if l < 0 {
		return 0
	}
	return max(int(l), 1)
}

// MarshalJSON implements json.Marshaler.
func (l GroupLimit) MarshalJSON() ([]byte, error) { return []byte(strconv.Itoa(l.Jobs())), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (l *GroupLimit) UnmarshalJSON(b []byte) error {
	jobs := uint32(l.Jobs())
	err := json.Unmarshal(b, &jobs)
	*l = GroupLimitOf(int(jobs))
	return err
}
