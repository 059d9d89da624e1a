package store

import (
	"context"
	"errors"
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
// the target, it is too large for that, or it changed while it was being moved.
type Refusal struct {
	ID  uuid.UUID
	Err error
}

var errMoving = fmt.Errorf("%w: it changed while it was being moved", ErrConflict)

// isSame reports whether two Stores are one value, or have the same Identity, as two nodes
// of one cluster do.
func isSame(a, b Store) bool {
	type identified interface{ Identity() string }
	x, aTells := a.(identified)
	y, bTells := b.(identified)
	return a == b || aTells && bTells && x.Identity() == y.Identity()
}

// Migrate moves all jobs, remembered keys, Settings and Schedules to another Store.
// Nothing else may use the source meanwhile. progress may be nil.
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
	m := Migration{Total: len(refs)}
	if err != nil {
		return m, err
	}
	err = export.Batches(from, refs, func(batch []export.Item, seen int) error {
		if err := m.move(batch, from, to); err != nil {
			return err
		}
		m.Seen = seen
		if progress != nil {
			progress(m)
		}
		return ctx.Err()
	})
	return m, err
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

func (m *Migration) move(batch []export.Item, from, to Store) (failure error) {
	var moveIns, moveOuts []Change
	for i := range batch {
		moveIns = append(moveIns, job.MoveIn{Item: &batch[i].Item, Body: batch[i].Body})
	}
	for i, r := range job.ApplyAndWait(context.Background(), to, moveIns...) {
		switch {
		case r.Err == nil:
			moveOuts = append(moveOuts, job.MoveOut{Item: &batch[i].Item})
		case errors.Is(r.Err, ErrConflict) || errors.Is(r.Err, ErrTooLarge):
			m.Left = append(m.Left, Refusal{batch[i].ID, r.Err})
		case failure == nil:
			failure = fmt.Errorf("write job %x to the target: %w", batch[i].ID[:], r.Err)
		}
	}
	for _, r := range job.ApplyAndWait(context.Background(), from, moveOuts...) {
		switch {
		case r.Changed:
			m.Moved++
		case r.Err == nil:
			m.Left = append(m.Left, Refusal{r.ID, errMoving})
		case failure == nil:
			failure = fmt.Errorf("remove a moved job from the source: %w", r.Err)
		}
	}
	return failure
}
