package store

import (
	"math"
	"slices"
)

// OldestWaiting returns a few of a service's unfinished jobs, by Order, of which
// the first is the oldest. They are the oldest that is to be retried, and the
// first ready one of each priority. Jobs that were asked to wait are left out,
// and so are those past the 32 highest priorities.
func OldestWaiting(s Store, service string) ([]Job, error) {
	const maxPriorities = 32
	jobs, err := s.Jobs(service, Scheduled, nil, 1)
	jobs = slices.DeleteFunc(jobs, func(j Job) bool { return j.Attempts == 0 })
	if lister, ok := s.(RetryLister); ok && err == nil {
		var retries []Job
		retries, err = lister.Retries(service, 1)
		jobs = append(jobs, retries...)
	}
	var after *Job
	for n := 0; n < maxPriorities && err == nil; n++ {
		var first []Job
		if first, err = s.Jobs(service, Ready, after, 1); len(first) == 0 {
			break
		}
		jobs, after = append(jobs, first[0]), &first[0]
		after.Order = math.MaxUint64
	}
	slices.SortFunc(jobs, func(a, b Job) int { return a.Compare(b.Ref) })
	return jobs, err
}
