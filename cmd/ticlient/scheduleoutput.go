package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

type scheduleLine struct {
	*tsp.ScheduleInfo
	// A request is text if every frame is UTF-8, and otherwise base64.
	Request       []string `json:"request,omitzero"`
	RequestBase64 [][]byte `json:"request_base64,omitzero"`
}

// schedule prints all that is known of one schedule.
func (o *output) schedule(s *tsp.ScheduleInfo) {
	if o.json {
		text, binary := framesForJSON(s.Request)
		printJSON(o, scheduleLine{s, text, binary})
		return
	}
	o.field("Name", s.Name)
	o.field("Service", s.Service)
	o.field("Cron", s.Cron)
	o.field("Zone", s.Zone)
	o.field("Policies", fmt.Sprintf("missed %s, overlap %s", s.Missed, s.Overlap))
	if options, err := s.Options.MarshalJSON(); err == nil && s.Options != (tsp.Options{}) {
		o.field("Options", string(options))
	}
	o.field("Request", describeFrames(s.Request))
	o.field("Next", nextTick(s))
	if s.LastState != "" {
		o.field("Last job", timeIn(s.Zone, s.Last)+", "+string(s.LastState))
	} else {
		o.field("Last job", timeIn(s.Zone, s.Last))
	}
	o.field("Runs", fmt.Sprint(s.Runs))
	if s.LastSkipped.IsZero() {
		o.field("Skipped", fmt.Sprint(s.SkippedTicks))
	} else {
		o.field("Skipped", fmt.Sprintf("%d, last at %s", s.SkippedTicks, timeIn(s.Zone, s.LastSkipped)))
	}
	o.field("Missed", fmt.Sprint(s.MissedTicks))
	o.field("Error", s.Error)
}

// schedules prints a line for each schedule.
func (o *output) schedules(all []tsp.ScheduleInfo) {
	switch {
	case o.json:
		for i := range all {
			o.schedule(&all[i])
		}
	case len(all) == 0:
		cmdline.Warn(program, "there are no schedules; 'ticlient schedule set' makes one")
	default:
		o.table("", scheduleRows(all))
	}
}

func scheduleRows(all []tsp.ScheduleInfo) [][]string {
	rows := [][]string{{"NAME", "SERVICE", "CRON", "ZONE", "NEXT", "LAST JOB", "RUNS", "SKIPPED", "MISSED", "ERROR"}}
	for _, s := range all {
		rows = append(rows, []string{
			s.Name, s.Service, s.Cron, s.Zone, nextTick(&s), string(s.LastState),
			fmt.Sprint(s.Runs), fmt.Sprint(s.SkippedTicks), fmt.Sprint(s.MissedTicks), s.Error,
		})
	}
	return rows
}

// scheduleStatus prints the line that --json has for a schedule that is not there.
func (o *output) scheduleStatus(name string, what status) {
	if o.json {
		printJSON(o, struct {
			Name   string `json:"name"`
			Status status `json:"status"`
		}{name, what})
	}
}

func nextTick(s *tsp.ScheduleInfo) string {
	if s.Paused {
		return "paused"
	}
	return timeIn(s.Zone, s.Next)
}

// timeIn is formatTime in a schedule's zone, or as it is if only the server knows that zone.
func timeIn(zone string, t time.Time) string {
	if location, err := time.LoadLocation(zone); err == nil {
		t = t.In(location)
	}
	return formatTime(t)
}

// describeFrames quotes the start of each frame.
func describeFrames(frames [][]byte) string {
	const shown = 200
	quoted := make([]string, len(frames))
	for i, f := range frames {
		if quoted[i] = fmt.Sprintf("%q", f[:min(len(f), shown)]); len(f) > shown {
			quoted[i] += fmt.Sprintf("… (%d bytes)", len(f))
		}
	}
	return strings.Join(quoted, " ")
}
