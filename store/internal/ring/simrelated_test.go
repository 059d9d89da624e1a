package ring

import (
	"math"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// This file has the part of the simulation that needs format version 2: dependencies, groups,
// history and a schedule.

const simSchedule = "simulated"

// pickRelated returns a move about an open job.
func (s *sim) pickRelated(id uuid.UUID, ref job.Ref) move {
	same := func(j modelJob, exists bool) (modelJob, bool) { return j, exists }
	switch s.random.IntN(8) {
	case 0, 1:
		return s.submitWith(job.Options{After: job.IDsOf(id), Inputs: true})
	case 2:
		return s.submitWith(job.Options{Group: "g", Headers: "{}"})
	case 3:
		request := s.body()
		return move{job.Release{Ref: ref, Request: [][]byte{request}}, id, func(j modelJob, exists bool) (modelJob, bool) {
			if j.awaits && !j.failed {
				j.awaits, j.body = false, string(request)
			}
			return j, exists
		}}
	case 4:
		return move{job.Block{Ref: ref, Reason: "blocked"}, id, func(j modelJob, exists bool) (modelJob, bool) {
			j.failed = j.failed || j.awaits
			return j, exists
		}}
	case 5:
		return move{job.Admit{Ref: ref}, id, same}
	case 6:
		if len(s.kept) > 0 {
			return move{job.Advance{ID: s.kept[s.random.IntN(len(s.kept))]}, id, same}
		}
		return move{job.Snooze{Ref: ref, Until: s.now, Attempt: job.Attempt{Outcome: job.Snoozed, Start: s.now, Duration: time.Second}}, id, same}
	}
	request := s.body()
	edit := func(stored *job.Schedule) (job.EditVerdict, error) {
		stored.Service, stored.Runs = "s", int64(len(request))
		return job.KeepSchedule, nil
	}
	return move{job.EditSchedule{Name: simSchedule, Request: [][]byte{request}, Edit: edit}, job.ScheduleID(simSchedule), func(modelJob, bool) (modelJob, bool) {
		return modelJob{attempts: len(request), body: string(request)}, true
	}}
}

func (s *sim) submitWith(options job.Options) move {
	m := s.submit(false)
	c := m.change.(job.Submit)
	c.Options = options
	return move{c, c.ID, func(modelJob, bool) (modelJob, bool) {
		return modelJob{body: string(c.Request[0]), awaits: options.After != ""}, true
	}}
}

// verifyRelated demands that whatever an entry needs is there, and adds a schedule to the jobs that were found.
func (s *sim) verifyRelated(t *index.Table, e *index.Entry, found model) {
	if e.Format() > s.engine.log.Version() {
		s.t.Fatalf("job %s needs format version %d, and the log has %d", e.ID, e.Format(), s.engine.log.Version())
	}
	item, body, err := s.engine.Export(t, e.ID)
	testkit.OK(s.t, err)
	if item.Schedule != nil {
		found[e.ID] = modelJob{attempts: int(item.Schedule.Runs), body: string(body[0])}
	}
	if item.State == job.Kept {
		s.kept = append(s.kept, e.ID)
		s.seen.keptJobs++
		if reply, acked := s.replies[e.ID]; acked && (!item.IsDone() || string(body[0]) != reply) {
			s.t.Fatalf("job %s is kept without the reply that was acknowledged", e.ID)
		}
	}
	if !e.AwaitsDependencies() {
		return
	}
	dependency := testkit.Must(t.Get(e.Needs().At(0)))
	if !dependency.Needed || !dependency.IsJob() && dependency.State != job.Kept {
		s.t.Fatalf("job %s depends on %s, which is %s", e.ID, dependency.ID, dependency.State)
	}
	listed := false
	for _, ref := range testkit.Must(t.Refs(index.Dependents(dependency.ID, 0), math.MaxInt32)) {
		listed = listed || ref == e.Ref
	}
	testkit.Equal(s.t, listed, true)
}
