package admin

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

// A subject is what is administered. Without a server, the store is a stopped one's.
type subject struct {
	store  Store
	server *server.Server
}

func (s *subject) activity() server.Activity {
	if s.server == nil {
		return server.Activity{}
	}
	return s.server.Activity()
}

func (c *Counts) jobs() int64 { return c.Pending + c.Scheduled + c.Running + c.Done + c.Failed }

func (c *Counts) add(other *Counts) {
	c.Pending, c.Scheduled, c.Running = c.Pending+other.Pending, c.Scheduled+other.Scheduled, c.Running+other.Running
	c.Done, c.Failed = c.Done+other.Done, c.Failed+other.Failed
}

// status describes up to limit services.
func (s *subject) status(activity server.Activity, flows *flows, limit int) (Status, error) {
	census, err := s.store.Census()
	if err != nil {
		return Status{}, err
	}
	for name := range activity.Workers {
		if _, hasJobs := census[name]; !hasJobs {
			census[name] = store.Counts{}
		}
	}
	storage := s.storage()
	status := Status{
		Time: time.Now().UTC(), Running: s.server != nil, Services: make([]Service, 0, len(census)),
		Log: storage.log, Cluster: storage.cluster,
	}
	byService, total := flows.snapshot(census)
	status.flows, status.Total.Flow = byService, &total
	for _, name := range slices.Sorted(maps.Keys(census)) {
		n := census[name]
		running := min(int64(len(activity.Running[name])), n.Ready)
		row := Service{Name: name, Present: activity.Workers[name] > 0, Counts: Counts{n.Ready - running, n.Scheduled, running, n.Done, n.Failed, nil}}
		if flow, followed := byService[name]; followed {
			row.Flow = &flow
		}
		if activity.Counted {
			row.Workers = new(activity.Workers[name])
		}
		status.Total.add(&row.Counts)
		status.Services = append(status.Services, row)
	}
	if len(status.Services) > limit {
		slices.SortStableFunc(status.Services, func(a, b Service) int { return cmp.Compare(b.jobs(), a.jobs()) })
		status.Services, status.Omitted = status.Services[:limit], len(status.Services)-limit
		slices.SortFunc(status.Services, func(a, b Service) int { return cmp.Compare(a.Name, b.Name) })
	}
	for i := range status.Services {
		if err := s.diagnose(&status.Services[i], status.Time); err != nil {
			return Status{}, err
		}
	}
	return status, nil
}

// diagnose adds what takes a look into the store.
func (s *subject) diagnose(row *Service, now time.Time) error {
	settings, err := s.store.Settings(row.Name)
	if err != nil {
		return err
	}
	waiting, err := s.oldestWaiting(row)
	for i := range waiting {
		since := waiting[i].Created
		if waiting[i].Attempts == 0 && waiting[i].RunAt.After(since) {
			since = waiting[i].RunAt // its delay was asked for
		}
		row.OldestAge = max(row.OldestAge, now.Sub(since).Round(time.Millisecond).Seconds())
		if waiting[i].Attempts > 0 {
			row.LastError = cmp.Or(row.LastError, waiting[i].Error)
		}
	}
	_, isShared := s.store.(store.Shared) // then the workers may be another node's
	switch row.Settings = tsp.Settings(settings); {
	case row.Paused:
		row.Trouble = Paused
	case s.server != nil && !row.Present && row.Pending > 0 && (row.Running == 0 || !isShared):
		row.Trouble = NoWorkers
	case row.LastError != "":
		row.Trouble = Retrying
	}
	return err
}

// oldestWaiting returns the first job that is to be retried, and the first ready one of each priority.
func (s *subject) oldestWaiting(row *Service) (jobs []store.Job, err error) {
	const maxPriorities = 32
	if row.Scheduled > 0 {
		jobs, err = s.store.Jobs(row.Name, store.Scheduled, nil, 1)
		jobs = slices.DeleteFunc(jobs, func(j store.Job) bool { return j.Attempts == 0 })
	}
	var after *store.Job
	for n := 0; n < maxPriorities && err == nil && row.Pending+row.Running > 0; n++ {
		var first []store.Job
		if first, err = s.store.Jobs(row.Name, store.Ready, after, 1); len(first) == 0 {
			break
		}
		jobs, after = append(jobs, first[0]), &first[0]
		after.Order = math.MaxUint64
	}
	return jobs, err
}
