package store

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/index"
)

// This file has the Ring's lists of jobs that are related: by a key, a group or a dependency.

var (
	_ WorkflowStore = (*Ring)(nil)
	_ GroupStore    = (*Ring)(nil)
)

// FindKey implements KeyFinder.
func (r *Ring) FindKey(service, key string) (Job, error) {
	found, err := r.list(index.KeyHolder(service, key), 1)
	switch {
	case err != nil:
		return Job{}, err
	case len(found) == 0 || found[0].Key != key:
		return Job{}, ErrUnknown
	case found[0].State == Kept:
		found[0].State = Closed
	}
	return found[0], nil
}

// Group implements GroupStore.
func (r *Ring) Group(service, group string, from State, limit int) ([]Job, error) {
	return r.list(index.Group(service, group, from), limit)
}

// NextGroup implements GroupStore.
func (r *Ring) NextGroup(service, after string) (string, error) {
	found, err := r.list(index.GroupsAfter(service, after), 1)
	if len(found) == 0 {
		return "", err
	}
	return found[0].Group, err
}

// Peek implements WorkflowStore.
func (r *Ring) Peek(id uuid.UUID) (item Item, err error) {
	err = r.read(func(t *index.Table) error {
		e, err := t.Get(id)
		item = e.Item
		return err
	})
	return item, err
}

// Dependents implements WorkflowStore.
func (r *Ring) Dependents(id uuid.UUID, after Ref, limit int) ([]Ref, error) {
	return r.refs(index.Dependents(id, after.Order), limit)
}

// Unsettled implements WorkflowStore.
func (r *Ring) Unsettled(after Ref, limit int) ([]Ref, error) {
	return r.refs(index.Unsettled(after.Order), limit)
}

func (r *Ring) refs(which index.Range, limit int) (refs []Ref, err error) {
	err = r.read(func(t *index.Table) (err error) {
		refs, err = t.Refs(which, limit)
		return err
	})
	return refs, err
}

// Schedules implements WorkflowStore.
func (r *Ring) Schedules(after string, limit int) (schedules []Schedule, err error) {
	err = r.read(func(t *index.Table) error {
		entries, err := t.List(index.Schedules(after), limit)
		schedules = make([]Schedule, len(entries))
		for i := range entries {
			schedules[i] = *entries[i].Schedule
		}
		return err
	})
	return schedules, err
}
