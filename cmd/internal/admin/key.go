package admin

import (
	"errors"
	"slices"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// maxKeyLookups is the most services that are asked for a key for one page. In a cluster,
// each lookup waits for the network.
const maxKeyLookups = 1000

// collectByKey is run for a Filter that has a Key. Each of the sorted services has at most one such job.
func (q *search) collectByKey(services []string) (next string, err error) {
	for _, service := range services {
		if q.last != nil && service <= q.last.Service {
			continue
		}
		if q.examined == maxKeyLookups {
			return cursorAt(q.last), nil
		}
		job, err := q.store.FindKey(service, q.Key)
		if err != nil && !errors.Is(err, store.ErrUnknown) {
			return "", err
		}
		if err == nil && q.picks(&job, slices.Contains(q.activity.Running[service], tsp.ID(job.ID))) {
			if len(q.found) == q.limit {
				return cursorAt(q.last), nil
			}
			q.found = append(q.found, job)
		}
		q.last, q.examined = &store.Job{Service: service, State: store.Closed}, q.examined+1
	}
	return "", nil
}
