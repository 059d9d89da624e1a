package tsp

import (
	"context"
	"encoding/json"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// Schedules manages a server's schedules. A method that takes a name fails with ErrUnknown if
// there is no such Schedule.
type Schedules struct {
	client  *Client
	service string
}

// Schedules returns the schedules of all services.
func (c *Client) Schedules() Schedules { return Schedules{client: c} }

// Of returns the schedules of one service. A client whose CURVE key is limited to some services
// has to use it for all but Set.
func (s Schedules) Of(service string) Schedules { return Schedules{s.client, service} }

// Set creates a Schedule, or changes the one of that name. It is meant to be called at every
// start of a program: a Schedule stays paused if it was, and keeps its next tick unless Cron or
// Zone has changed. It cannot be moved to another service.
func (s Schedules) Set(ctx context.Context, schedule Schedule) (ScheduleInfo, error) {
	if err := schedule.Check(); err != nil {
		return ScheduleInfo{}, &RejectedError{err.Error()}
	}
	definition, err := json.Marshal(Definition{schedule.Timing, schedule.Job.Options})
	if err != nil {
		return ScheduleInfo{}, &RejectedError{err.Error()}
	}
	return decodeAnswer[ScheduleInfo](s.Of(schedule.Job.Service).call(ctx, proto.SetSchedule, schedule.Name, append([][]byte{definition}, schedule.Job.Request...)...))
}

// Get describes a Schedule.
func (s Schedules) Get(ctx context.Context, name string) (ScheduleInfo, error) {
	frames, err := s.call(ctx, proto.GetSchedule, name)
	info, err := decodeAnswer[ScheduleInfo](frames[:min(1, len(frames))], err)
	if len(frames) > 1 {
		info.Request = frames[1:]
	}
	return info, err
}

// List describes all of them, by name.
func (s Schedules) List(ctx context.Context) (all []ScheduleInfo, _ error) {
	for after := ""; ; {
		page, err := decodeAnswer[proto.SchedulePage[ScheduleInfo]](s.call(ctx, proto.ListSchedules, after))
		if err != nil {
			return nil, err
		}
		if all, after = append(all, page.Schedules...), page.Next; after == "" {
			return all, nil
		}
	}
}

// Pause has a Schedule make no jobs until Resume.
func (s Schedules) Pause(ctx context.Context, name string) (ScheduleInfo, error) {
	return decodeAnswer[ScheduleInfo](s.call(ctx, proto.PauseSchedule, name))
}

// Resume undoes Pause. The ticks in between make no jobs, whatever the MissedPolicy.
func (s Schedules) Resume(ctx context.Context, name string) (ScheduleInfo, error) {
	return decodeAnswer[ScheduleInfo](s.call(ctx, proto.ResumeSchedule, name))
}

// Run makes one more job now, even if the Schedule is paused or its last job is unfinished. The
// ticks stay as they are.
func (s Schedules) Run(ctx context.Context, name string) (ID, error) {
	id := NewID()
	if _, err := s.call(ctx, proto.RunSchedule, name, []byte(id.String())); err != nil {
		return ID{}, err
	}
	return id, nil
}

// Remove removes a Schedule. The jobs that it has made stay.
func (s Schedules) Remove(ctx context.Context, name string) error {
	_, err := s.call(ctx, proto.RemoveSchedule, name)
	return err
}

func (s Schedules) call(ctx context.Context, verb proto.ScheduleVerb, name string, more ...[]byte) ([][]byte, error) {
	return s.client.callNewer(ctx, ID{}, append(frame.Text(proto.Schedule, string(verb), s.service, name), more...))
}
