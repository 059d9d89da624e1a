package workflow

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/worklist"
	"github.com/titanicmq/titanic/store/job"
)

// A round judges some jobs, and applies the changes for them together.
type round struct {
	*Coordinator
	ctx     context.Context
	seen    map[uuid.UUID]dependency
	blocked map[uuid.UUID]bool // the jobs that it has found to have a failed dependency
	ids     worklist.List[uuid.UUID]
}

// collect returns the jobs to judge, and puts what is left of the work back.
func (r *round) collect(w *work) (_ []uuid.UUID, err error) {
	for _, id := range slices.Concat(w.changed, w.retried) {
		r.wide.forget(id)
		r.ids.Add(id)
	}
	for _, ids := range w.freed {
		if err := r.addKept(ids); err != nil {
			return nil, err
		}
	}
	var unfinished []fanOut
	for _, f := range w.fanOuts {
		last, err := r.addDependents(f, max(16, page/len(w.fanOuts)))
		if err != nil {
			return nil, err
		}
		if last != nil {
			unfinished = append(unfinished, fanOut{f.of, *last})
		}
	}
	if w.scan != nil {
		refs, err := r.Store.Unsettled(*w.scan, page)
		if err != nil {
			return nil, err
		}
		for _, ref := range refs {
			r.wide.forget(ref.ID)
		}
		w.scan = r.addPage(refs, page)
	}
	r.agenda.resume(unfinished, w.scan)
	return r.ids.Take(r.ids.Len()), nil
}

func (r *round) addKept(ids job.IDs) error {
	for id := range ids.All() {
		item, err := r.Store.Peek(id)
		if err != nil {
			return err
		}
		if item.State == job.Kept {
			r.ids.Add(id)
		}
	}
	return nil
}

func (r *round) addDependents(f fanOut, limit int) (last *job.Ref, err error) {
	refs, err := r.Store.Dependents(f.of, f.after, limit)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(refs, func(ref job.Ref) bool { return r.wide.byID[ref.ID] != nil }) {
		item, err := r.Store.Peek(f.of)
		if err != nil {
			return nil, err
		}
		if standingOf(&item.Job) == failed {
			r.wide.noteFailure(refs)
		}
	}
	return r.addPage(refs, limit), nil
}

// addPage returns the last of a full page, and otherwise nil.
func (r *round) addPage(refs []job.Ref, limit int) *job.Ref {
	for _, ref := range refs {
		r.ids.Add(ref.ID)
	}
	if len(refs) < limit {
		return nil
	}
	return &refs[limit-1]
}
