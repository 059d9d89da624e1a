package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
)

// A Migration tells how far Migrate has come. It counts Items.
type Migration struct {
	// Total is how many there were at the start, and Seen how many have had their turn.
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

// isSame also knows two nodes of one store, if they tell its Identity.
func isSame(a, b Store) bool {
	type identified interface{ Identity() string }
	x, aTells := a.(identified)
	y, bTells := b.(identified)
	return a == b || aTells && bTells && x.Identity() == y.Identity()
}

// Migrate moves all jobs, remembered keys and Settings to another Store.
// Nothing else may use the source meanwhile. progress may be nil.
//
// To move a store onto itself would empty it. That is refused if both are one
// value, or have a method Identity() string that returns the same. A Store that
// wraps another must pass that method on.
//
// Each Item is removed from the source once it is durable in the target. So
// however Migrate ends, each is in one of them or both, and another call goes on
// from there. Of two copies of a job, the one that has come further stands.
func Migrate(ctx context.Context, from Exporter, to Store, progress func(Migration)) (Migration, error) {
	if isSame(from, to) {
		return Migration{}, fmt.Errorf("%w: the source and the target are the same store", ErrConflict)
	}
	refs, err := from.Inventory()
	m := Migration{Total: len(refs)}
	if err != nil {
		return m, err
	}
	err = exportLots(from, refs, func(lot []exported, seen int) error {
		if err := m.move(lot, from, to); err != nil {
			return err
		}
		if m.Seen = seen; progress != nil {
			progress(m)
		}
		return ctx.Err()
	})
	return m, err
}

func (m *Migration) move(lot []exported, from, to Store) (failure error) {
	var arrivals, departures []Change
	for i := range lot {
		arrivals = append(arrivals, arrive{&lot[i]})
	}
	for i, r := range applyAndWait(to, arrivals) {
		switch {
		case r.Err == nil:
			departures = append(departures, depart{&lot[i].Item})
		case errors.Is(r.Err, ErrConflict) || errors.Is(r.Err, ErrTooLarge):
			m.Left = append(m.Left, Refusal{lot[i].ID, r.Err})
		case failure == nil:
			failure = fmt.Errorf("write job %x to the target: %w", lot[i].ID[:], r.Err)
		}
	}
	for _, r := range applyAndWait(from, departures) {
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

func applyAndWait(s Store, changes []Change) []Result {
	done := make(chan []Result, 1)
	s.Apply(changes, func(results []Result) { done <- results })
	return <-done
}

// stage ranks a job by how far it has come.
func stage(s State) int { return slices.Index([]State{Failed, Done, Closed}, s) }

// arrive adds an Item from another Store.
type arrive struct{ *exported }

func (c arrive) scope() Scope { return Scope{c.ID, c.Service, c.Key} }

func (c arrive) plan(v view) (plan, error) {
	if c.Key != "" {
		if holder, err := v.keyed(c.Service, c.Key); err != nil {
			return plan{}, err
		} else if holder.State != absent && holder.ID != c.ID {
			return plan{}, fmt.Errorf("%w: this key belongs to another job", ErrConflict)
		}
	}
	old, err := v.entry(c.ID)
	switch {
	case err != nil:
		return plan{}, err
	case old.State == absent:
		return plan{old: old, record: c.record(v.nextOrder()), claim: newWork}, nil
	case old.Service != c.Service || old.Key != c.Key || old.digest != c.digest:
		return plan{}, fmt.Errorf("%w: this id belongs to a different request", ErrConflict)
	case stage(c.State) > stage(old.State) || c.Settings != old.settings:
		return plan{old: old, record: c.record(old.Order), claim: progress}, nil
	}
	return old.unchanged(), nil
}

// depart removes an Item, Key and all, unless it has come further since it was read.
type depart struct{ *Item }

func (c depart) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || old.State == absent || old.Ref != c.Ref || stage(old.State) != stage(c.State) || old.settings != c.Settings {
		return old.unchanged(), err
	}
	job := Job{Ref: old.Ref, Service: old.Service, State: Closed}
	if c.IsSettings() {
		job.State = configured
	}
	return old.becomes(forget, job, relief), nil
}
