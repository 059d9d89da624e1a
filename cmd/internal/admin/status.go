package admin

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

func (c *Counts) jobs() int64 { return c.Pending + c.Scheduled + c.Running + c.Done + c.Failed }

func (c *Counts) add(other *Counts) {
	c.Pending, c.Scheduled, c.Running = c.Pending+other.Pending, c.Scheduled+other.Scheduled, c.Running+other.Running
	c.Done, c.Failed, c.Waiting = c.Done+other.Done, c.Failed+other.Failed, c.Waiting+other.Waiting
}

// status describes up to limit services.
func (s *backend) status(activity server.Activity, flows *flows, limit int) (Status, error) {
	census, err := s.store.Census()
	if err != nil {
		return Status{}, err
	}
	keys, err := s.keys()
	if err != nil {
		return Status{}, err
	}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(activity.Workers)), slices.Collect(maps.Keys(keys))) {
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
		row := Service{Name: name, Present: activity.Workers[name] > 0, Counts: Counts{
			Pending: n.Ready - running + n.Waiting, Waiting: n.Waiting, Scheduled: n.Scheduled, Running: running, Done: n.Done, Failed: n.Failed,
		}}
		row.Overdue, row.Slowed, row.Blocked = len(activity.Overdue[name]), activity.Slowed[name], activity.Blocked[name]
		row.Keys = keys[name].Count
		status.Keys += row.Keys
		if flow, tracked := byService[name]; tracked {
			row.Flow = &flow
		}
		if activity.Counted {
			row.Workers = new(activity.Workers[name])
		}
		status.Total.add(&row.Counts)
		status.Services = append(status.Services, row)
	}
	if len(status.Services) > limit {
		slices.SortStableFunc(status.Services, func(a, b Service) int { return cmp.Compare(b.jobs()+b.Keys, a.jobs()+a.Keys) })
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

// diagnose fills in the fields of a row that need reading from the store, and then its
// Trouble.
func (s *backend) diagnose(row *Service, now time.Time) error {
	settings, err := s.store.Settings(row.Name)
	if err != nil {
		return err
	}
	if row.Scheduled+row.Running > 0 || row.Pending > row.Waiting {
		err = s.findOldest(row, now)
	}
	_, isShared := s.store.(store.Shared) // then the workers may be another node's
	switch row.Settings = tsp.Settings(settings); {
	case row.Paused:
		row.Trouble = Paused
	case row.Blocked > 0:
		row.Trouble = NoRoom
	case s.server != nil && !row.Present && row.Pending > row.Waiting && (row.Running == 0 || !isShared):
		row.Trouble = NoWorkers
	case row.Overdue > 0:
		row.Trouble = Overdue
	case row.Slowed > 0:
		row.Trouble = FailingWorker
	case row.LastError != "":
		row.Trouble = Retrying
	}
	return err
}
