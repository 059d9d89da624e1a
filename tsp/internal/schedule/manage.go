package schedule

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// The methods in this file wait for the store. Those that take a service and a name fail with
// job.ErrUnknown unless there is such a schedule. An empty service stands for any.

// An InvalidError is why a schedule can never be set.
type InvalidError struct{ error }

// Set creates or changes a schedule.
func (s *Scheduler) Set(ctx context.Context, schedule tsp.Schedule) (set job.Schedule, _ error) {
	d := definition{Definition: tsp.Definition{Timing: schedule.Timing, Options: schedule.Job.Options}}
	d.Zone, d.Missed, d.Overlap = cmp.Or(d.Zone, "UTC"), cmp.Or(d.Missed, tsp.MissedOnce), cmp.Or(d.Overlap, tsp.OverlapSkip)
	ticks, cronErr := cron.Parse(d.Cron, d.Zone)
	_, jobErr := s.NewJob(schedule.Job)
	text, err := json.Marshal(d.Definition)
	if err := cmp.Or(schedule.Check(), cronErr, jobErr, err); err != nil {
		return set, InvalidError{err}
	}
	d.ticks = ticks
	edit := func(stored *job.Schedule) (job.EditVerdict, error) {
		if stored.Service != "" && stored.Service != schedule.Job.Service {
			return job.KeepSchedule, fmt.Errorf("%w: another service has a schedule of this name; remove that first", job.ErrConflict)
		}
		if old, err := definitionOf(stored); err != nil || old.Cron != d.Cron || old.Zone != d.Zone {
			d.startFrom(stored, s.Clock())
		}
		stored.Service, stored.Definition = schedule.Job.Service, string(text)
		set = *stored
		return job.KeepSchedule, nil
	}
	if err := job.ApplyAndWait(ctx, s.Store, job.EditSchedule{Name: schedule.Name, Request: schedule.Job.Request, Edit: edit})[0].Err; err != nil {
		return job.Schedule{}, err
	}
	return set, nil
}

// Get returns a schedule with its request.
func (s *Scheduler) Get(service, name string) (job.Schedule, [][]byte, error) {
	found, err := s.load(service, name)
	if found.Name != "" && job.IsRefusal(err) { // its Error says what is wrong with it
		err = nil
	}
	return found.Schedule, found.request, err
}

// SetPaused pauses or resumes a schedule.
func (s *Scheduler) SetPaused(ctx context.Context, service, name string, paused bool) (job.Schedule, error) {
	return s.edit(ctx, service, name, func(stored *job.Schedule) error {
		if now := s.Clock(); stored.Paused && !paused && stored.Next.Before(now) {
			d, err := definitionOf(stored)
			if err != nil {
				return err
			}
			d.startFrom(stored, now)
		}
		stored.Paused = paused
		return nil
	})
}

// RunNow makes one more job of a schedule, with the given UUID.
func (s *Scheduler) RunNow(ctx context.Context, service, name string, id uuid.UUID) error {
	found, err := s.load(service, name)
	if err != nil {
		return err
	}
	now := s.Clock()
	submit, err := s.jobOf(&found, id, now)
	if err != nil {
		return InvalidError{err}
	}
	if result := job.ApplyAndWait(ctx, s.Store, submit)[0]; !result.Changed {
		return result.Err
	}
	_, _ = s.edit(ctx, service, name, func(stored *job.Schedule) error { // the job is stored, whatever becomes of this note
		noteJob(stored, id, now)
		return nil
	})
	return nil
}

// Remove removes a schedule.
func (s *Scheduler) Remove(ctx context.Context, service, name string) error {
	return job.ApplyAndWait(ctx, s.Store, job.EditSchedule{Name: name, Edit: func(stored *job.Schedule) (job.EditVerdict, error) {
		return job.RemoveSchedule, checkService(stored, service)
	}})[0].Err
}

func checkService(stored *job.Schedule, service string) error {
	if service != "" && stored.Service != service {
		return job.ErrUnknown
	}
	return nil
}

// edit changes a schedule that exists, and returns it.
func (s *Scheduler) edit(ctx context.Context, service, name string, change func(*job.Schedule) error) (job.Schedule, error) {
	var edited job.Schedule
	edit := func(stored *job.Schedule) (job.EditVerdict, error) {
		err := checkService(stored, service)
		if err == nil {
			err = change(stored)
		}
		edited = *stored
		return job.KeepSchedule, err
	}
	if err := job.ApplyAndWait(ctx, s.Store, job.EditSchedule{Name: name, Edit: edit})[0].Err; err != nil {
		return job.Schedule{}, err
	}
	return edited, nil
}
