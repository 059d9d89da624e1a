package admin

import (
	"errors"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/jobview"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

// A preview shows at most previewFrames frames, and previewBytes of each.
const previewFrames, previewBytes = 8, 4096

func stateOf(job *store.Job, running bool) State {
	switch {
	case job.State == store.Waiting: // programs that know five states must see it as unfinished
		return Pending
	case job.State != store.Ready:
		return State(job.State.String())
	case running:
		return Running
	}
	return Pending
}

func describe(j *store.Job, activity *server.Activity) Job {
	job := Job{
		ID: tsp.ID(j.ID), Service: j.Service, State: stateOf(j, slices.Contains(activity.Running[j.Service], tsp.ID(j.ID))),
		Created: ageOrigin(j), Attempts: j.Attempts, Timeouts: j.Timeouts, Error: j.Error, Expires: j.Expires,
		Node: j.Node, Key: j.Key, Priority: j.Priority, MaxAttempts: j.MaxAttempts, Timeout: j.Timeout.Seconds(), Retain: j.Retain.Seconds(),
		Waiting: j.State == store.Waiting, Finished: j.Finished, Backoff: j.Backoff.Seconds(), MaxBackoff: j.MaxBackoff.Seconds(), Group: j.Group,
	}
	if j.AwaitsItsTime(time.Now()) {
		job.RunAt = j.RunAt
	}
	if j.Headers != "" {
		_ = job.Headers.UnmarshalJSON([]byte(j.Headers)) // the server stores only valid ones
	}
	if j.After != "" {
		job.Inputs, job.IfFailed = j.Inputs, tsp.FailIfFailed
		if j.RunIfFailed {
			job.IfFailed = tsp.RunIfFailed
		}
	}
	if p, reported := activity.Progress[job.ID]; reported && job.State == Running {
		job.Progress = &p
	}
	for _, id := range activity.Overdue[j.Service] {
		if id == job.ID {
			job.Overdue++
		}
	}
	return job
}

// ageOrigin returns the time from which a job's age counts: its submit, or for a closed
// job its close. It is zero if that is not known.
func ageOrigin(j *store.Job) time.Time {
	if j.State == store.Closed && j.Retain > 0 {
		return j.Expires.Add(-j.Retain)
	}
	return j.Created
}

func (s *backend) show(id tsp.ID) (Job, error) {
	s.bodyReads <- struct{}{}
	defer func() { <-s.bodyReads }()
	stored, body, err := s.store.Request(uuid.UUID(id))
	if err == nil && stored.State == store.Done {
		stored, body, err = s.store.Reply(uuid.UUID(id))
	}
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return Job{}, err
	}
	job := describe(&stored, new(s.activity()))
	job.History, job.WaitsFor = jobview.History(&stored), jobview.Obstacle(s.store, &stored)
	for dependency := range stored.After.All() {
		job.After = append(job.After, tsp.ID(dependency))
	}
	if err == nil {
		job.Body = &Body{Size: frame.Size(body), Count: len(body), Preview: []Frame{}}
		for _, f := range body[:min(len(body), previewFrames)] {
			job.Body.Preview = append(job.Body.Preview, preview(f))
		}
	}
	return job, nil
}

func preview(whole []byte) Frame {
	start := whole[:min(len(whole), previewBytes)]
	f := Frame{Size: len(whole), Cut: len(start) < len(whole)}
	text := start
	for f.Cut && len(start)-len(text) < utf8.UTFMax-1 && !utf8.RuneStart(whole[len(text)]) {
		text = text[:len(text)-1]
	}
	if utf8.Valid(text) && !slices.Contains(text, 0) {
		f.Text = new(string(text))
	} else {
		f.Base64 = slices.Clone(start) // or it would hold the whole body in memory
	}
	return f
}
