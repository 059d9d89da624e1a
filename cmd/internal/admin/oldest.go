package admin

import (
	"cmp"
	"time"

	"github.com/titanicmq/titanic/store"
)

// maxDependenciesRead bounds the reads for one job's age, since every scrape repeats them.
const maxDependenciesRead = 100

// findOldest fills in a row's OldestAge and LastError.
func (s *backend) findOldest(row *Service, now time.Time) error {
	candidates, err := store.OldestWaiting(s.store, row.Name)
	if err != nil {
		return err
	}
	for i := range candidates {
		job := &candidates[i]
		since, err := s.dueSince(job)
		if err != nil {
			return err
		}
		row.OldestAge = max(row.OldestAge, now.Sub(since).Round(time.Millisecond).Seconds())
		if job.Attempts > 0 {
			row.LastError = cmp.Or(row.LastError, job.Error)
		}
	}
	return nil
}

// dueSince returns the time from which a job has been its service's to run. Its delay and its wait
// for dependencies were asked for, and do not count. Its wait in a group does, since that is a
// backlog of the service. A dependency that is closed or not read can only make the time earlier.
func (s *backend) dueSince(job *store.Job) (time.Time, error) {
	since := job.Created
	if job.Attempts == 0 && job.RunAt.After(since) {
		since = job.RunAt
	}
	for i := max(0, job.After.Len()-maxDependenciesRead); i < job.After.Len(); i++ {
		dependency, err := s.store.Peek(job.After.At(i))
		if err != nil {
			return since, err
		}
		if dependency.Finished.After(since) {
			since = dependency.Finished
		}
	}
	return since, nil
}
