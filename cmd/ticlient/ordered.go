package main

import (
	"context"
	"slices"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/tsp"
)

// maxKnown bounds how many jobs are looked up in one batch.
const maxKnown = 5000

// An orderedSubmitter submits jobs in batches, and tries to store no job after one that
// is refused. A server accepts or refuses each job of a batch by itself, so a job that
// is likely to be refused has to be the last of its batch. That applies to:
//
//   - a job that is larger than any accepted so far, since the server's limit is not
//     known;
//   - a job whose key an earlier run may have used for another request. A run's keys
//     are numbered, so that is every job up to the first one that is new.
//
// It cannot foresee that the store is full or unavailable, or that a line's own key or
// UUID conflicts with another job.
type orderedSubmitter struct {
	client *tsp.Client
	// plain is set for a server with only the services of RFC 9, which has no batches.
	plain bool
	// largest is the size of the largest request that was accepted.
	largest int
	// lastWasNew is set if the last job was stored by this run.
	lastWasNew bool
	// known holds the most recent jobs that turned out to be stored by an earlier run.
	// It is emptied when a job is new.
	known []knownJob
}

type knownJob struct {
	id  tsp.ID
	key string
}

// A submitResult is the result of submitting one job. isNew is true if this submit
// stored it.
type submitResult struct {
	tsp.Result
	isNew bool
}

// isStored reports whether the job is on the server. It is false for the zero value, which stands
// for a job that was not sent.
func (o submitResult) isStored() bool { return o.Err == nil && o.ID != (tsp.ID{}) }

// inDoubt reports whether the job may have been stored in spite of an error.
func (o submitResult) inDoubt() bool { return o.Err != nil && !wasRefused(o.Err) && !wasNotSent(o.Err) }

// next submits one or more jobs from the start of the list.
func (s *orderedSubmitter) next(ctx context.Context, jobs []tsp.Job) []submitResult {
	results := s.findStored(ctx, jobs)
	if len(results) == 0 {
		results = s.submit(ctx, jobs[:s.batchLength(jobs)])
	}
	for i, o := range results {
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
	s.known = s.known[max(0, len(s.known)-maxKnown):]
	return results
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

// submit sends one batch. It chooses the UUIDs itself, so that it can tell which jobs
// are new: for a job that was stored before, the server returns a different UUID.
func (s *orderedSubmitter) submit(ctx context.Context, jobs []tsp.Job) []submitResult {
	for i := range jobs {
		if !s.plain && jobs[i].Options.ID == (tsp.ID{}) {
			jobs[i].Options.ID = tsp.NewID()
		}
	}
	results := make([]submitResult, len(jobs))
	for i, result := range s.client.SubmitBatch(ctx, jobs) {
		results[i] = submitResult{result, result.Err == nil && (s.plain || result.ID == jobs[i].Options.ID)}
	}
	return results
}

// findStored returns the jobs at the start of the list that an earlier run has stored,
// so that a repeated run need not go one job at a time.
//
// It looks the jobs up by submitting each with a UUID that belongs to another job. If
// the job's key is known, the server returns the stored job. If not, it refuses the
// submit because the UUID is taken. Either way, nothing is stored.
func (s *orderedSubmitter) findStored(ctx context.Context, jobs []tsp.Job) (results []submitResult) {
	var probes []tsp.Job
	for i, job := range jobs[:min(len(jobs), len(s.known))] {
		if o := job.Options; o.Key == "" || o.Key == s.known[i].key || o.ID != (tsp.ID{}) {
			break
		}
		job.Options.ID = s.known[i].id
		probes = append(probes, job)
	}
	results = s.submit(ctx, probes)
	missing := slices.IndexFunc(results, func(o submitResult) bool { return o.Err != nil })
	if missing < 0 {
		return results
	}
	// A closed job's UUID is free again once its key is forgotten. If that has
	// happened just now, a job was stored out of order, and must be reported.
	if slices.ContainsFunc(results[missing:], func(o submitResult) bool { return o.isNew }) {
		results[missing].Err = &tsp.RejectedError{Cause: "the server is forgetting the keys of the earlier run, so its jobs would run again"}
		return results
	}
	return results[:missing]
}
