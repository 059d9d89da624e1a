package store

import (
	"context"
	"fmt"
	"math"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/export"
	"github.com/titanicmq/titanic/store/job"
)

// A Migration tells how far Migrate has come. It counts Items.
type Migration struct {
	// Total is how many there were at the start, and Seen how many have been dealt with.
	Total, Seen int
	Moved       int
	Left        []Refusal
}

// A Refusal is why a job stays in the source: its ID or Key is another job's in
// the target, it is too large for that, it changed while it was being moved, or it is
// tied to such a job by a dependency.
type Refusal struct {
	ID  uuid.UUID
	Err error
}

// isSame reports whether two Stores are one value, or have the same Identity, as two nodes
// of one cluster do.
func isSame(a, b Store) bool {
	type identified interface{ Identity() string }
	x, aTells := a.(identified)
	y, bTells := b.(identified)
	return a == b || aTells && bTells && x.Identity() == y.Identity()
}

// Migrate moves all jobs, remembered keys, Settings and Schedules to another Store.
// Nothing else may use the source meanwhile, and no server the target if jobs
// of the source wait for others. progress may be nil.
//
// To move a store onto itself would empty it. That is refused if both are one
// value, or have a method Identity() string that returns the same. A Store that
// wraps another must pass that method on.
//
// It moves nothing if a job with a Group is part of an unfinished workflow, and the target
// is no GroupStore.
//
// Each Item is removed from the source once it is durable in the target. So
// however Migrate ends, each is in one of them or both, and another call goes on
// from there. Of two copies of a job, the one that has come further is kept.
func Migrate(ctx context.Context, from Exporter, to Store, progress func(Migration)) (Migration, error) {
	if isSame(from, to) {
		return Migration{}, fmt.Errorf("%w: the source and the target are the same store", ErrConflict)
	}
	if err := checkGroups(from, to); err != nil {
		return Migration{}, err
	}
	refs, err := from.Inventory()
	m := &migrator{Migration: Migration{Total: len(refs)}, from: from, to: to, left: map[uuid.UUID]bool{}}
	if err != nil {
		return m.Migration, err
	}
	err = export.Batches(from, refs, func(batch []export.Item, seen int) error {
		if err := m.move(batch); err != nil {
			return err
		}
		m.Seen = seen
		if progress != nil {
			progress(m.Migration)
		}
		return ctx.Err()
	})
	if err == nil {
		err = m.removeNeeded()
	}
	return m.Migration, err
}

// checkGroups refuses to tear a workflow apart. A target without groups takes a job that has
// one only if it is done, and the jobs that are tied to such a job would move without it.
func checkGroups(from Exporter, to Store) error {
	source, hasWorkflows := from.(WorkflowStore)
	if _, hasGroups := to.(GroupStore); hasGroups || !hasWorkflows {
		return nil
	}
	unsettled, err := source.Unsettled(Ref{}, math.MaxInt32)
	for i := 0; i < len(unsettled) && err == nil; i++ {
		var dependent Item
		dependent, err = source.Peek(unsettled[i].ID)
		for id := range (job.IDsOf(dependent.ID) + dependent.Needs()).All() {
			tied, err := source.Peek(id)
			if err != nil {
				return err
			}
			if tied.Group != "" && tied.State != Done {
				return fmt.Errorf("%w: job %x has a group, which the target cannot keep, and is part of a workflow; "+
					"let it finish or close it first", ErrConflict, id[:])
			}
		}
	}
	return err
}
