package admin

import (
	"cmp"
	"time"

	"github.com/titanicmq/titanic/store"
)

// findOldest fills in a row's OldestAge and LastError.
func (s *backend) findOldest(row *Service, now time.Time) error {
	candidates, err := store.OldestWaiting(s.store, row.Name)
	if err != nil {
		return err
	}
	for i := range candidates {
		job := &candidates[i]
		row.OldestAge = max(row.OldestAge, now.Sub(dueSince(job)).Round(time.Millisecond).Seconds())
		if job.Attempts > 0 {
			row.LastError = cmp.Or(row.LastError, job.Error)
		}
	}
	return nil
}

// dueSince returns the time from which a job has been its service's to run. Its delay and its wait
// for dependencies were asked for, and do not count until it has had an attempt. Its wait in a
// group does, since that is a backlog of the service.
func dueSince(job *store.Job) time.Time {
	if job.Attempts == 0 && job.RunAt.After(job.Created) {
		return job.RunAt
	}
	return job.Created
}
