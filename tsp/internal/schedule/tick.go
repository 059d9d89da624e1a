package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// defaultRetain keeps the outcomes of a schedule from piling up, if nothing else gives its jobs a retain.
const defaultRetain = 7 * 24 * time.Hour

// maxAge is how long after a schedule was read its job may be submitted. A cluster remembers the
// UUID of a closed job for longer than that.
const maxAge = 30 * time.Second

// A stored is a schedule as it was read.
type stored struct {
	job.Schedule
	definition definition
	request    [][]byte
	read       time.Time
}

// load fails with job.ErrUnknown unless there is such a schedule, for the given service if there is one.
func (s *Scheduler) load(service, name string) (found stored, err error) {
	began := time.Now()
	item, request, err := s.Store.Export(job.ScheduleID(name))
	if item.Schedule == nil || service != "" && item.Service != service {
		return found, cmp.Or(err, job.ErrUnknown)
	}
	if errors.Is(err, job.ErrDamaged) { // it then has no request, which submit reports
		request, err = nil, nil
	}
	found = stored{Schedule: *item.Schedule, request: request, read: began}
	if err == nil {
		found.definition, err = definitionOf(item.Schedule)
	}
	return found, err
}

func (s *Scheduler) warn(name string, err error) {
	if !errors.Is(err, job.ErrClosed) && !errors.Is(err, job.ErrUnavailable) { // the store logs these itself
		s.Logger.Warn("a schedule cannot make its job", "schedule", name, "error", err)
	}
}

// A result is what became of a tick. The zero one is for a tick that was dropped.
type result struct {
	made, skipped bool
	refusal       error // why the job can never be made
}

// tick deals with a schedule's next tick, if that is due. After an error it is to be tried again.
func (s *Scheduler) tick(ctx context.Context, name string) error {
	found, err := s.load("", name)
	now := s.Clock().Round(0)
	switch {
	case errors.Is(err, job.ErrUnknown) || err == nil && (found.Paused || found.Next.After(now)):
		return nil
	case err != nil:
		return s.noteError(ctx, &found, err)
	}
	t := found.definition.tickAt(found.Next, s.began, now)
	r := result{made: true}
	if item, _ := s.Store.Peek(found.NextID); item.Exists() { // a crash has cut the tick short, or another node is making it
		t = tick{time: tickOf(&item.Job, found.Next)}
		t.missed = found.definition.countBefore(found.Next, t.time)
	} else if r, err = s.makeJob(ctx, &found, t); err != nil {
		return s.noteError(ctx, &found, err)
	}
	if r.refusal != nil {
		s.warn(name, r.refusal)
	} else if r.skipped && !found.LastSkipped.After(found.Last) {
		s.Logger.Warn("a schedule skips its ticks until its last job has finished", "schedule", name, "job", tsp.ID(found.LastID).String())
	}
	_, err = s.edit(ctx, "", name, func(stored *job.Schedule) error {
		if r.made {
			noteJob(stored, found.NextID, t.time)
		}
		if stored.NextID == found.NextID { // or else another node was quicker, or it has been set again
			moveOn(stored, &found.definition, t, r)
		}
		return nil
	})
	if item, _ := s.Store.Peek(found.NextID); item.State == job.Kept { // it was closed while the schedule still needed it
		job.ApplyAndWait(ctx, s.Store, job.Advance{ID: found.NextID})
	}
	return err
}

// tickOf returns the tick for which a job was made, or otherwise if it is closed and no longer says.
func tickOf(j *job.Job, otherwise time.Time) time.Time {
	var headers tsp.Headers
	_ = headers.UnmarshalJSON([]byte(j.Headers)) // without them, there is no time to parse
	if at, err := time.Parse(time.RFC3339, headers.Get(tsp.TickHeader)); err == nil {
		return at
	}
	return otherwise
}

// noteError shows why a tick has to wait, if the store takes that, and returns the error.
func (s *Scheduler) noteError(ctx context.Context, found *stored, cause error) error {
	if found.Name == "" || !job.IsRefusal(cause) {
		s.warn(found.Name, cause)
	} else if found.Error != job.ClipError(cause.Error()) {
		s.warn(found.Name, cause)
		_, _ = s.edit(ctx, "", found.Name, func(stored *job.Schedule) error { // cause matters more than this one's error
			stored.Error = cause.Error()
			return nil
		})
	}
	return cause
}

func noteJob(s *job.Schedule, id uuid.UUID, at time.Time) {
	if s.LastID != id && (s.NextID == id || at.After(s.Last)) {
		s.Last, s.LastID, s.Runs = at, id, s.Runs+1
	}
}

func moveOn(s *job.Schedule, d *definition, t tick, r result) {
	s.Passed, s.Next, s.NextID, s.Missed, s.Error = t.time, d.ticks.Next(t.time), newID(), s.Missed+t.missed, ""
	if r.skipped {
		s.Skipped, s.LastSkipped = s.Skipped+1, t.time
	}
	if r.refusal != nil {
		s.Error = r.refusal.Error()
	}
}

func (s *Scheduler) makeJob(ctx context.Context, found *stored, t tick) (result, error) {
	if t.dropped {
		return result{}, nil
	}
	var after job.IDs
	if found.definition.Overlap != tsp.OverlapAllow && found.LastID != uuid.Nil {
		last, err := s.Store.Job(found.LastID)
		switch {
		case err != nil && !errors.Is(err, job.ErrUnknown):
			return result{}, err
		case last.State.Pending() && !t.catchesUp:
			return result{skipped: true}, nil
		case last.State.Pending(): // so the missed ticks run one after another
			after = job.IDsOf(found.LastID)
		}
	}
	submit, err := s.jobOf(found, found.NextID, t.time)
	if err != nil {
		return result{refusal: err}, nil
	}
	if time.Since(found.read) > maxAge {
		return result{}, job.ErrUnavailable
	}
	submit.Link, submit.Options.After, submit.Options.RunIfFailed = &job.Link{}, after, after != ""
	switch err := job.ApplyAndWait(ctx, s.Store, submit)[0].Err; {
	case errors.Is(err, job.ErrConflict) && after != "": // the last job has just been closed
		return result{}, fmt.Errorf("%w: %s", job.ErrUnavailable, err.Error())
	case errors.Is(err, job.ErrConflict) || errors.Is(err, job.ErrTooLarge):
		return s.explain(found.NextID, err)
	default:
		return result{made: err == nil}, err
	}
}

// explain finds out whether a Submit was refused because another node has made the job.
func (s *Scheduler) explain(id uuid.UUID, refusal error) (result, error) {
	_, _, err := s.Store.Export(id)
	if errors.Is(err, job.ErrUnknown) {
		return result{refusal: refusal}, nil
	}
	return result{made: err == nil}, err
}

// jobOf returns the Submit of a schedule's job.
func (s *Scheduler) jobOf(found *stored, id uuid.UUID, at time.Time) (job.Submit, error) {
	if found.request == nil {
		return job.Submit{}, errors.New("its stored request is damaged: set the schedule again")
	}
	options, headers := found.definition.Options, found.definition.Options.Headers.Map()
	headers[tsp.ScheduleHeader], headers[tsp.TickHeader] = found.Name, at.UTC().Format(time.RFC3339Nano)
	options.ID, options.Headers = tsp.ID(id), tsp.NewHeaders(headers)
	submit, err := s.NewJob(tsp.Job{Service: found.Service, Request: found.request, Options: options})
	submit.Options.Retain = cmp.Or(submit.Options.Retain, defaultRetain)
	return submit, err
}
