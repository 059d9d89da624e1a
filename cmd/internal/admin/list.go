package admin

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/timetext"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

const (
	// readChunk is how many jobs are read from the store at a time.
	readChunk = 250
	// maxExamined is the most jobs that are read for one page, which bounds the work
	// for a filter that matches few.
	maxExamined = 20_000
)

// Jobs are listed by service, then by state in this order, then as the store orders them.
var listOrder = []store.State{store.Ready, store.Waiting, store.Scheduled, store.Failed, store.Done, store.Closed}

// actionOrder replaces listOrder for an Action. To cancel or purge a job ends the wait of those behind
// it, and if the ready jobs came first, those would join a list that has been passed already.
var actionOrder = []store.State{store.Waiting, store.Ready, store.Scheduled, store.Failed, store.Done, store.Closed}

// A search collects one page of a list.
type search struct {
	*backend
	Filter
	limit    int
	order    []store.State
	only     func(*store.Job) bool // a further condition, unless it is nil
	before   time.Time             // only jobs older than this match; zero means all
	last     *store.Job            // the last job that was examined
	activity server.Activity

	examined int
	found    []store.Job
}

func (s *backend) newSearch(f Filter, limit int) (*search, error) {
	q := &search{backend: s, Filter: f, limit: limit, order: listOrder, activity: s.activity()}
	if err := f.check(); err != nil {
		return nil, err
	}
	if f.OlderThan != "" {
		age, err := timetext.ParseDuration(f.OlderThan)
		if err != nil || age < 0 {
			return nil, badRequest(`"older_than" must be a duration such as "24h"`)
		}
		q.before = time.Now().Add(-age)
	}
	var err error
	if f.After != "" {
		q.last, err = parseCursor(f.After)
	}
	return q, err
}

// services returns the services to search, sorted.
func (q *search) services() ([]string, error) {
	if q.Service != "" {
		return []string{q.Service}, nil
	}
	census, err := q.store.Census()
	if err != nil {
		return nil, err
	}
	keys, err := q.keys()
	services := slices.AppendSeq(slices.Collect(maps.Keys(census)), maps.Keys(keys))
	slices.Sort(services)
	return slices.Compact(services), err
}

// run fills found, and returns the cursor of the next page if there may be one.
func (q *search) run() (next string, err error) {
	services, err := q.services()
	if err != nil {
		return "", err
	}
	if q.Key != "" {
		return q.collectByKey(services)
	}
	start := q.last
	for _, service := range services {
		for i, state := range q.order {
			onEarlierPage := start != nil &&
				(service < start.Service || service == start.Service && i < slices.Index(q.order, start.State))
			if onEarlierPage || !q.wantsStored(state) {
				continue
			}
			var after *store.Job
			if start != nil && service == start.Service && state == start.State {
				after = start
			}
			if more, err := q.collect(service, state, after); err != nil {
				return "", err
			} else if more {
				return cursorAt(q.last), nil
			}
		}
	}
	return "", nil
}

// collect adds the matching jobs of one service and state to the page. It reports
// whether the page ended before all of them were examined.
func (q *search) collect(service string, state store.State, after *store.Job) (more bool, err error) {
	running := map[tsp.ID]bool{}
	for _, id := range q.activity.Running[service] {
		running[id] = true
	}
	for {
		jobs, complete, err := q.read(service, state, after)
		if err != nil {
			return false, err
		}
		for i := range jobs {
			after = &jobs[i]
			picked := q.picks(after, running[tsp.ID(after.ID)])
			if picked && len(q.found) == q.limit || q.examined == maxExamined {
				return true, nil
			}
			q.last, q.examined = after, q.examined+1
			if picked {
				q.found = append(q.found, *after)
			}
		}
		if complete {
			return false, nil
		}
	}
}

func (q *search) read(service string, state store.State, after *store.Job) (jobs []store.Job, complete bool, err error) {
	if state != store.Ready || q.wants(Pending) {
		jobs, err = q.store.Jobs(service, state, after, readChunk)
		return jobs, len(jobs) < readChunk, err
	}
	// The few running jobs can be anywhere among millions that are pending.
	for _, id := range q.activity.Running[service] {
		job, err := q.store.Job(uuid.UUID(id))
		if err != nil && !errors.Is(err, store.ErrUnknown) {
			return nil, false, err
		}
		if job.State == store.Ready && job.Service == service && (after == nil || after.Before(&job)) {
			jobs = append(jobs, job)
		}
	}
	slices.SortFunc(jobs, func(a, b store.Job) int {
		if a.Before(&b) {
			return -1
		}
		return +1
	})
	return jobs, true, nil
}

func (s *backend) list(f Filter, limit int) (Page, error) {
	q, err := s.newSearch(f, limit)
	if err != nil {
		return Page{}, err
	}
	page := Page{Jobs: []Job{}}
	page.Next, err = q.run()
	for i := range q.found {
		page.Jobs = append(page.Jobs, describe(&q.found[i], &q.activity))
	}
	return page, err
}
