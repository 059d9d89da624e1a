package service

import (
	"fmt"

	"github.com/titanicmq/titanic/internal/toposort"
	"github.com/titanicmq/titanic/store"
)

var errCycle = fmt.Errorf("%w: the job's dependencies lead into a cycle", store.ErrConflict)

// applyGraph is Store.Apply for changes among which a job may come before one that it depends on.
func applyGraph(jobs store.Store, changes []store.Change, done func([]store.Result)) {
	nodes := make([]toposort.Node[jobID], len(changes))
	for i, change := range changes {
		if submit, ok := change.(store.Submit); ok {
			nodes[i] = toposort.Node[jobID]{ID: submit.ID, After: submit.Options.After.All(), Service: submit.Service, Group: submit.Options.Group}
		}
	}
	order, cyclic := toposort.Sort(nodes)
	results := make([]store.Result, len(changes))
	var sorted []store.Change
	var positions []int
	for _, i := range order {
		if cyclic[i] {
			results[i].Err = errCycle
		} else {
			sorted, positions = append(sorted, changes[i]), append(positions, i)
		}
	}
	jobs.Apply(sorted, func(applied []store.Result) {
		for n, i := range positions {
			results[i] = applied[n]
		}
		done(results)
	})
}
