package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/internal/schedule"
)

// A scheduleCall is a request to titanic.schedule.
type scheduleCall struct {
	verb          proto.ScheduleVerb
	service, name string
	rest          [][]byte
}

// schedule is titanic.schedule.
func (s *Services) schedule(frames [][]byte, call Call) {
	c, err := parseScheduleCall(frames)
	if err == nil && s.cfg.Schedules == nil {
		err = errors.New("this store keeps no schedules")
	}
	if err != nil {
		call.Answer(rejection(err))
		return
	}
	s.read(func() {
		// A change that the store has been given is answered, even if the server is stopping.
		reply, err := s.doScheduleCall(context.WithoutCancel(call.Context()), &c)
		if _, invalid := errors.AsType[schedule.InvalidError](err); invalid {
			reply = rejection(err)
		} else if err != nil {
			reply = failure(err)
		}
		call.Answer(reply)
	})
}

func parseScheduleCall(frames [][]byte) (c scheduleCall, err error) {
	text := func(i int) string {
		if i >= len(frames) {
			return ""
		}
		return string(frames[i])
	}
	c = scheduleCall{proto.ScheduleVerb(text(0)), text(1), text(2), frames[min(3, len(frames)):]}
	wanted, fits := "", len(c.rest) == 0
	switch c.verb {
	case proto.SetSchedule:
		wanted, fits = ", a definition and a body", len(c.rest) >= 2
	case proto.RunSchedule:
		wanted, fits = ", and optionally a UUID", len(c.rest) <= 1
	case proto.GetSchedule, proto.ListSchedules, proto.PauseSchedule, proto.ResumeSchedule, proto.RemoveSchedule:
	default:
		return c, fmt.Errorf("unknown verb %.32q: want set, get, list, pause, resume, run or remove", c.verb)
	}
	switch {
	case !fits || len(frames) < 3 && c.verb != proto.ListSchedules:
		return c, fmt.Errorf("want %s, a service or an empty frame, a schedule's name%s", c.verb, wanted)
	case c.verb == proto.ListSchedules:
		return c, nil
	}
	return c, tsp.CheckScheduleName(c.name)
}

func (s *Services) doScheduleCall(ctx context.Context, c *scheduleCall) ([][]byte, error) {
	var stored store.Schedule
	var request [][]byte
	var err error
	switch scheduler := s.cfg.Schedules; c.verb {
	case proto.ListSchedules:
		return s.listSchedules(c.service, c.name)
	case proto.RemoveSchedule:
		return proto.OK.With(), scheduler.Remove(ctx, c.service, c.name)
	case proto.RunSchedule:
		return s.runSchedule(ctx, c)
	case proto.SetSchedule:
		var d tsp.Definition
		if err := d.UnmarshalJSON(c.rest[0]); err != nil {
			return rejection(err), nil
		}
		stored, err = scheduler.Set(ctx, tsp.Schedule{Name: c.name, Timing: d.Timing, Job: tsp.Job{Service: c.service, Request: c.rest[1:], Options: d.Options}})
	case proto.GetSchedule:
		if stored, request, err = scheduler.Get(c.service, c.name); frame.Size(request)+len(request) > smallReply {
			request = nil
		}
	default:
		stored, err = scheduler.SetPaused(ctx, c.service, c.name, c.verb == proto.PauseSchedule)
	}
	if err != nil {
		return nil, err
	}
	object, err := json.Marshal(s.describeSchedule(&stored))
	return append(proto.OK.With(object), request...), err
}

func (s *Services) runSchedule(ctx context.Context, c *scheduleCall) (_ [][]byte, err error) {
	id := jobID(tsp.NewID())
	if len(c.rest) > 0 {
		if id, err = onlyID(c.rest); err != nil || id == (jobID{}) {
			return rejection(errors.New("want a UUID of 32 hex digits that are not all zeros")), nil
		}
	}
	return proto.OK.With([]byte(tsp.ID(id).String())), s.cfg.Schedules.RunNow(ctx, c.service, c.name, id)
}

// listSchedules answers with a page that needs no reservation. Its Next is the name of one that
// it has, since a client may not be allowed to learn the names of another service's.
func (s *Services) listSchedules(service, after string) ([][]byte, error) {
	const chunk = 64
	page := proto.SchedulePage[tsp.ScheduleInfo]{Schedules: []tsp.ScheduleInfo{}}
	for size, more := 0, true; more && page.Next == ""; {
		schedules, err := s.cfg.Schedules.Store.Schedules(after, chunk)
		if err != nil {
			return nil, err
		}
		for i := 0; i < len(schedules) && page.Next == ""; i++ {
			stored := &schedules[i]
			if after = stored.Name; service != "" && stored.Service != service {
				continue
			}
			page.Schedules = append(page.Schedules, s.describeSchedule(stored))
			if size += 300 + len(stored.Name) + len(stored.Definition) + len(stored.Error); size > smallBatch {
				page.Next = after
			}
		}
		more = len(schedules) == chunk
	}
	object, err := json.Marshal(page)
	return proto.OK.With(object), err
}

// describeSchedule leaves out the UUID of the last job, which would be the permission to it.
func (s *Services) describeSchedule(stored *store.Schedule) tsp.ScheduleInfo {
	var d tsp.Definition
	_ = d.UnmarshalJSON([]byte(stored.Definition)) // if this server cannot read it, the schedule's Error says so
	info := tsp.ScheduleInfo{
		Name: stored.Name, Service: stored.Service, Timing: d.Timing, Options: d.Options, Paused: stored.Paused, Last: stored.Last.UTC(),
		Runs: stored.Runs, SkippedTicks: stored.Skipped, MissedTicks: stored.Missed, LastSkipped: stored.LastSkipped, Error: stored.Error,
	}
	if !stored.Paused {
		info.Next = stored.Next.UTC()
	}
	if last, err := s.cfg.Schedules.Store.Peek(stored.LastID); err == nil && last.IsJob() {
		info.LastState, _ = s.stateOf(&last.Job)
	}
	return info
}
