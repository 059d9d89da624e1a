package tsp

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/titanicmq/titanic/internal/jsonobject"
)

// A MissedPolicy says what becomes of the ticks that came while no server ran.
type MissedPolicy string

// The policies for missed ticks. Empty means MissedOnce.
const (
	MissedOnce MissedPolicy = "once" // together they make one job
	MissedSkip MissedPolicy = "skip" // they make none
	MissedAll  MissedPolicy = "all"  // each of the last MaxCatchUp makes one
)

// MaxCatchUp is how many missed ticks make a job under MissedAll.
const MaxCatchUp = 100

// An OverlapPolicy says what becomes of a tick while the schedule's last job is unfinished.
type OverlapPolicy string

// The policies for overlap. Empty means OverlapSkip.
const (
	OverlapSkip  OverlapPolicy = "skip"  // it makes no job
	OverlapAllow OverlapPolicy = "allow" // it makes its job all the same
)

// The headers that each job of a schedule gets.
const (
	ScheduleHeader = "titanic.schedule" // the schedule's name
	TickHeader     = "titanic.tick"     // the time of the tick, in RFC 3339 and UTC
)

// Timing says when a Schedule makes its jobs.
type Timing struct {
	// Cron is five fields, a name such as @daily, or @every and a duration.
	Cron string `json:"cron"`
	// Zone is a name such as Europe/Paris. The default is UTC.
	Zone    string        `json:"zone,omitzero"`
	Missed  MissedPolicy  `json:"missed,omitzero"`
	Overlap OverlapPolicy `json:"overlap,omitzero"`
}

// A Schedule makes a job at each of its ticks.
type Schedule struct {
	// Name is unique in a server, and has at most 255 bytes of printable UTF-8.
	Name string
	Timing
	// Job is the model for each job. Its Options cannot have an ID, a Key, At or After. Without
	// a Retain of their own, the service's or the server's, its outcomes are kept for 7 days.
	Job Job
}

// CheckScheduleName returns an error unless a Schedule can have the name.
func CheckScheduleName(name string) error {
	if name == "" || len(name) > maxKey || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("the schedule name %.64q is not 1 to %d bytes of printable UTF-8", name, maxKey)
	}
	return nil
}

// Check returns an error that names what is invalid. It leaves Cron and Zone to the server.
func (s *Schedule) Check() error {
	switch o := s.Job.Options; {
	case s.Missed != "" && s.Missed != MissedOnce && s.Missed != MissedSkip && s.Missed != MissedAll:
		return errors.New(`field "missed": want "once", "skip" or "all"`)
	case s.Overlap != "" && s.Overlap != OverlapSkip && s.Overlap != OverlapAllow:
		return errors.New(`field "overlap": want "skip" or "allow"`)
	case o.ID != ID{} || o.Key != "" || !o.At.IsZero() || o.After.Len() > 0:
		return errors.New(`the jobs of a schedule cannot have the options "id", "key", "at" or "after"`)
	case len(s.Job.Request) == 0:
		return errors.New("the schedule has no body; one empty frame will do")
	}
	return cmp.Or(CheckScheduleName(s.Name), CheckTarget(s.Job.Service), s.Job.Options.Check())
}

// A Definition is the Timing of a Schedule with the Options of its jobs. Its JSON form is a
// frame of titanic.schedule's verb set.
type Definition struct {
	Timing
	Options Options `json:"options,omitzero"`
}

// UnmarshalJSON implements json.Unmarshaler. Its error names the field that is unknown or invalid.
func (d *Definition) UnmarshalJSON(b []byte) error {
	return jsonobject.Each(b, "field", func(name string, value json.RawMessage) error {
		switch name {
		case "cron":
			return jsonobject.Read(value, &d.Cron, "text", nil)
		case "zone":
			return jsonobject.Read(value, &d.Zone, "text", nil)
		case "missed":
			return jsonobject.Read(value, &d.Missed, "text", nil)
		case "overlap":
			return jsonobject.Read(value, &d.Overlap, "text", nil)
		case "options":
			return d.Options.UnmarshalJSON(value)
		}
		return jsonobject.ErrUnknown
	})
}

// ScheduleInfo describes a Schedule. Its JSON form is the answer of titanic.schedule.
type ScheduleInfo struct {
	Name    string `json:"name"`
	Service string `json:"service"`
	Timing
	Options Options `json:"options"`
	Paused  bool    `json:"paused"`
	// Next is the time of the next tick. It is zero while the Schedule is paused.
	Next time.Time `json:"next,omitzero"`
	// Last is the time of the last job, and LastState its state, unless it has been closed.
	Last      time.Time `json:"last,omitzero"`
	LastState State     `json:"last_state,omitzero"`
	// Runs counts the jobs that were made. SkippedTicks counts the ticks that made none because
	// the last job was unfinished, and MissedTicks those that made none because no server ran.
	Runs         int64     `json:"runs"`
	SkippedTicks int64     `json:"skipped_ticks"`
	MissedTicks  int64     `json:"missed_ticks"`
	LastSkipped  time.Time `json:"last_skipped,omitzero"`
	// Error is why the last tick could make no job.
	Error string `json:"error,omitzero"`
	// Request is set only by Schedules.Get, and only if it has at most 16 KiB.
	Request [][]byte `json:"-"`
}
