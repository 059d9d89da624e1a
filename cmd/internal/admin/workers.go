package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

// brokerTimeout is how long an outside broker has to list its workers.
const brokerTimeout = 3 * time.Second

// workers lists up to limit workers of a service, or of all if that is empty.
func (s *backend) workers(ctx context.Context, service string, limit int) (WorkerList, error) {
	list := WorkerList{Running: s.server != nil, Workers: []Worker{}}
	if !list.Running {
		return list, nil
	}
	ctx, cancel := context.WithTimeout(ctx, brokerTimeout)
	defer cancel()
	all, err := s.server.Workers(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w: it did not answer within %s, and may be frozen or cut off", err, brokerTimeout)
	}
	if err != nil {
		return list, &Error{http.StatusServiceUnavailable, err.Error()}
	}
	all = slices.DeleteFunc(all, func(w server.Worker) bool { return service != "" && w.Service != service })
	activity := s.activity()
	list.Incomplete = s.whyIncomplete(activity.Counted)
	list.Workers = describeWorkers(all, activity.Progress)
	if len(list.Workers) > limit {
		slices.SortStableFunc(list.Workers, func(a, b Worker) int {
			return cmp.Or(cmp.Compare(number(b.Slowed || b.Silent), number(a.Slowed || a.Silent)), cmp.Compare(b.Busy, a.Busy))
		})
		list.Workers, list.Omitted = list.Workers[:limit], len(list.Workers)-limit
		slices.SortFunc(list.Workers, func(a, b Worker) int {
			return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Address, b.Address))
		})
	}
	return list, nil
}

// whyIncomplete returns "" if the server knows of every worker.
func (s *backend) whyIncomplete(counted bool) string {
	if err := s.server.Reachable(); err != nil {
		return err.Error()
	}
	if !counted {
		return "a broker lists its workers only over a multiplexed connection, which needs 'titanic broker', and no --no-multiplex on either side"
	}
	if cluster := s.storage().cluster; cluster != nil && len(cluster.Nodes) > 1 {
		return "each node of a cluster knows only the workers of its own brokers"
	}
	return ""
}

func describeWorkers(all []server.Worker, progress map[tsp.ID]tsp.Progress) []Worker {
	// A worker may still have an overdue attempt of a job. The progress is that of the newest.
	newest := map[tsp.ID]time.Duration{}
	for _, w := range all {
		for _, job := range w.Jobs {
			if elapsed, seen := newest[job.ID]; !seen || job.Elapsed < elapsed {
				newest[job.ID] = job.Elapsed
			}
		}
	}
	described := make([]Worker, len(all))
	for i, w := range all {
		jobs := make([]RunningJob, len(w.Jobs))
		for j, job := range w.Jobs {
			jobs[j] = RunningJob{ID: job.ID, Attempt: job.Attempt, Elapsed: job.Elapsed.Seconds()}
			if p, reported := progress[job.ID]; reported && job.Elapsed == newest[job.ID] {
				jobs[j].Progress = &p
			}
		}
		described[i] = Worker{
			Name: w.Name, Service: w.Service, Address: w.Address, Broker: w.Broker, Slots: w.Slots, Busy: w.Busy, Jobs: jobs,
			Replies: w.Replies, Failures: w.Failures, Slowed: w.Slowed, Silent: w.Silent,
		}
	}
	return described
}
