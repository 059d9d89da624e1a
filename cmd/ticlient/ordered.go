package main

import (
	"context"
	"slices"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/tsp"
)

// mostKnown bounds how many jobs are looked up in one batch.
const mostKnown = 5000

// An orderedSubmitter submits jobs in batches, and tries to store none after one
// that is refused. A server judges each job of a batch by itself, so a job that
// may well be refused has to be the last of its batch. Those are:
//
//   - a job larger than any accepted so far, since the server's limit is not known;
//   - a job whose key an earlier run may have used for another request. A run's
//     keys are numbered, so that is every job up to the first that is new.
//
// What it cannot foresee is a store that is full or away, and a conflict of a
// line's own key or UUID.
type orderedSubmitter struct {
	client *tsp.Client
	// plain is set for a server with only the services of RFC 9, which has no batches.
	plain bool
	// largest is the size of the largest request that was accepted.
	largest int
	// lastWasNew is set if the last job was stored by this run.
	lastWasNew bool
	// known are the latest jobs that an earlier run had stored, since any that was not.
	known []knownJob
}

type knownJob struct {
	id  tsp.ID
	key string
}

// An outcome is what became of one job. isNew is false if it was there already.
type outcome struct {
	tsp.Result
	isNew bool
}

// inDoubt reports whether the job may have been stored in spite of an error.
func (o outcome) inDoubt() bool { return o.Err != nil && !wasRefused(o.Err) && !wasNotSent(o.Err) }

// next submits one or more jobs from the start of the list.
func (s *orderedSubmitter) next(ctx context.Context, jobs []tsp.Job) []outcome {
	outcomes := s.findStored(ctx, jobs)
	if len(outcomes) == 0 {
		outcomes = s.submit(ctx, jobs[:s.batchLength(jobs)])
	}
	for i, o := range outcomes {
		if o.Err != nil {
			break
		}
		s.largest, s.lastWasNew = max(s.largest, frame.Size(jobs[i].Request)), o.isNew
		if o.isNew {
			s.known = nil
		} else {
			s.known = append(s.known, knownJob{o.ID, jobs[i].Options.Key})
		}
	}
	s.known = s.known[max(0, len(s.known)-mostKnown):]
	return outcomes
}

func (s *orderedSubmitter) batchLength(jobs []tsp.Job) int {
	if s.plain || !s.lastWasNew {
		return 1
	}
	if i := slices.IndexFunc(jobs, func(job tsp.Job) bool { return frame.Size(job.Request) > s.largest }); i >= 0 {
		return i + 1
	}
	return len(jobs)
}

// submit chooses the UUIDs itself. A job that comes back with another was there already.
func (s *orderedSubmitter) submit(ctx context.Context, jobs []tsp.Job) []outcome {
	for i := range jobs {
		if !s.plain && jobs[i].Options.ID == (tsp.ID{}) {
			jobs[i].Options.ID = tsp.NewID()
		}
	}
	outcomes := make([]outcome, len(jobs))
	for i, result := range s.client.SubmitBatch(ctx, jobs) {
		outcomes[i] = outcome{result, result.Err == nil && (s.plain || result.ID == jobs[i].Options.ID)}
	}
	return outcomes
}

// findStored returns the jobs at the start of the list that an earlier run has
// stored, so that a repeated run need not go one job at a time.
//
// It submits each with a UUID that another job has taken. The server answers a
// known key with its job, and refuses a new one for its UUID, so nothing is stored.
func (s *orderedSubmitter) findStored(ctx context.Context, jobs []tsp.Job) (outcomes []outcome) {
	var probes []tsp.Job
	for i, job := range jobs[:min(len(jobs), len(s.known))] {
		if o := job.Options; o.Key == "" || o.Key == s.known[i].key || o.ID != (tsp.ID{}) {
			break
		}
		job.Options.ID = s.known[i].id
		probes = append(probes, job)
	}
	outcomes = s.submit(ctx, probes)
	missing := slices.IndexFunc(outcomes, func(o outcome) bool { return o.Err != nil })
	if missing < 0 {
		return outcomes
	}
	// A closed job's UUID is free again once its key is forgotten. If that has
	// happened just now, a job was stored out of order, and must be reported.
	if slices.ContainsFunc(outcomes[missing:], func(o outcome) bool { return o.isNew }) {
		outcomes[missing].Err = &tsp.RejectedError{Cause: "the server is forgetting the keys of the earlier run, so its jobs would run again"}
		return outcomes
	}
	return outcomes[:missing]
}
