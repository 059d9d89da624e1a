package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/export"
	"github.com/titanicmq/titanic/store/job"
)

var (
	errMoving          = fmt.Errorf("%w: it changed while it was being moved", ErrConflict)
	errDependencyStays = fmt.Errorf("%w: it depends on a job that stays", ErrConflict)
	errDependentStays  = fmt.Errorf("%w: a job that stays depends on it; the target has a copy", ErrConflict)
)

// A migrator moves Items by their Order, so a job comes after its dependencies. Neither store ever
// has a job without the dependencies that it awaits: it is written only once they are in the
// target, and they are removed only once it has left the source.
type migrator struct {
	Migration
	from Exporter
	to   Store

	left   map[uuid.UUID]bool // the jobs that the target lacks
	needed []Item             // are in the target, and have yet to be removed
}

func (m *migrator) move(batch []export.Item) error {
	var part []*export.Item
	inPart := map[uuid.UUID]bool{}
	for i := range batch {
		item := &batch[i]
		if dependsOnAny(&item.Item, inPart) {
			if err := m.movePart(part); err != nil {
				return err
			}
			part, inPart = nil, map[uuid.UUID]bool{}
		}
		if dependsOnAny(&item.Item, m.left) {
			m.leave(item.ID, errDependencyStays)
		} else {
			part, inPart[item.ID] = append(part, item), true
		}
	}
	return m.movePart(part)
}

func dependsOnAny(item *Item, jobs map[uuid.UUID]bool) bool {
	return item.AwaitsDependencies() && slices.ContainsFunc(slices.Collect(item.After.All()), func(id uuid.UUID) bool { return jobs[id] })
}

func (m *migrator) leave(id uuid.UUID, why error) {
	m.Left, m.left[id] = append(m.Left, Refusal{id, why}), true
}

// movePart moves Items of which none depends on another.
func (m *migrator) movePart(part []*export.Item) (failure error) {
	var moveIns, moveOuts []Change
	for _, item := range part {
		moveIns = append(moveIns, job.MoveIn{Item: &item.Item, Body: item.Body})
	}
	for i, r := range job.ApplyAndWait(context.Background(), m.to, moveIns...) {
		switch item := &part[i].Item; {
		case r.Err == nil && item.Needed:
			m.needed = append(m.needed, *item)
		case r.Err == nil:
			moveOuts = append(moveOuts, job.MoveOut{Item: item})
		case errors.Is(r.Err, ErrConflict) || errors.Is(r.Err, ErrTooLarge):
			m.leave(item.ID, r.Err)
		case failure == nil:
			failure = fmt.Errorf("write job %x to the target: %w", item.ID[:], r.Err)
		}
	}
	if err := m.remove(moveOuts); failure == nil {
		return err
	}
	return failure
}

func (m *migrator) remove(moveOuts []Change) (failure error) {
	for _, r := range job.ApplyAndWait(context.Background(), m.from, moveOuts...) {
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

// removeNeeded removes the moved jobs that others have depended on, newest first, but for those
// that a job that stays awaits.
func (m *migrator) removeNeeded() error {
	awaited := map[uuid.UUID]bool{}
	stays := func(item *Item) {
		for id := range item.Needs().All() {
			awaited[id] = true
		}
	}
	for _, refusal := range m.Left {
		item, _, err := m.from.Export(refusal.ID)
		if err != nil && !errors.Is(err, ErrUnknown) {
			return err
		}
		stays(&item)
	}
	var moveOuts []Change
	for i := len(m.needed) - 1; i >= 0; i-- {
		if item := &m.needed[i]; awaited[item.ID] {
			m.Left = append(m.Left, Refusal{item.ID, errDependentStays})
			stays(item)
		} else {
			moveOuts = append(moveOuts, job.MoveOut{Item: item})
		}
	}
	for some := range slices.Chunk(moveOuts, export.BatchItems) {
		if err := m.remove(some); err != nil {
			return err
		}
	}
	return nil
}
