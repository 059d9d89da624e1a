package job

import (
	"fmt"
	"slices"
)

// MoveIn adds an Item that comes from another Store, with its body if it has one. The
// job gets a new Order, because each Store counts its own. If the Store has the job
// already, the copy that has come further is kept. MoveIn fails with ErrConflict if a
// different job has the ID or the Key.
type MoveIn struct {
	Item *Item
	Body [][]byte
}

func (c MoveIn) scope() Scope { return Scope{ID: c.Item.ID, Service: c.Item.Service, Key: c.Item.Key} }

func (c MoveIn) plan(s *Situation) (Plan, error) {
	switch old, moved := &s.Old, c.Item; {
	case moved.Key != "" && s.Holder.Exists() && s.Holder.ID != moved.ID:
		return Plan{}, fmt.Errorf("%w: this key belongs to another job", ErrConflict)
	case !old.Exists():
		return c.store(s.Order, NewWork), nil
	case old.Service != moved.Service || old.Key != moved.Key || old.digest != moved.digest:
		return Plan{}, fmt.Errorf("%w: this id belongs to a different request", ErrConflict)
	case moved.isFurtherThan(old) || moved.Settings != old.Settings:
		p := c.store(old.Order, Progress)
		p.Item.Needed, p.Item.ReplyNeeded = moved.Needed || old.Needed, moved.ReplyNeeded || old.ReplyNeeded
		return p, nil
	case moved.Needed && old.IsJob():
		return Link{old.ID, moved.ReplyNeeded}.plan(s)
	}
	return leave(&s.Old), nil
}

// store plans to keep the Item under the given Order.
func (c MoveIn) store(order uint64, demand Demand) Plan {
	p := Plan{Decision: Decision{WithBody, *c.Item, c.Body}, Demand: demand}
	p.Item.Node, p.Item.Place = "", 0
	if !p.Item.IsSettings() && p.Item.Schedule == nil {
		p.Item.Order = order
	}
	if c.Body == nil {
		p.Effect = WithoutBody
	}
	return p
}

// MoveOut removes an Item that another Store now has, and does not remember its Key.
// It changes nothing if the job has come further, or the Settings have changed, since
// the Item was read.
type MoveOut struct{ Item *Item }

func (c MoveOut) scope() Scope { return Scope{ID: c.Item.ID} }

func (c MoveOut) plan(s *Situation) (Plan, error) {
	old, moved := &s.Old, c.Item
	if !old.Exists() || old.Ref != moved.Ref || old.isFurtherThan(moved) || moved.isFurtherThan(old) || old.Settings != moved.Settings {
		return leave(old), nil
	}
	p := become(Forget, &Job{Ref: old.Ref, Service: old.Service, State: Closed}, Relief)
	if moved.IsSettings() || moved.Schedule != nil {
		p.Item.State, p.Item.Schedule = moved.State, moved.Schedule
	}
	return p, nil
}

// isFurtherThan compares two copies of an Item.
func (i *Item) isFurtherThan(other *Item) bool {
	switch {
	case i.Schedule != nil && other.Schedule != nil:
		return *i.Schedule != *other.Schedule && !i.Schedule.Passed.Before(other.Schedule.Passed)
	case i.AwaitsDependencies() != other.AwaitsDependencies():
		return other.AwaitsDependencies()
	}
	return rank(i.State) > rank(other.State)
}

// rank orders states by how far a job in them has come. The unfinished ones are lowest.
func rank(s State) int { return slices.Index([]State{Failed, Done, Kept, Closed}, s) }
