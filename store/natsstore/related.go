package natsstore

import (
	"cmp"

	"github.com/google/btree"
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// related has the lists of a job.WorkflowStore.
type related struct {
	needs     *btree.BTreeG[need]
	unsettled *btree.BTreeG[job.Ref]
	schedules *btree.BTreeG[*job.Schedule]
}

// A need is a job that an Item needs. The Order of a Schedule's Item is zero.
type need struct {
	job uuid.UUID
	by  job.Ref
}

func newRelated(degree int) related {
	return related{
		needs:     btree.NewG(degree, func(a, b need) bool { return cmp.Or(job.CompareIDs(&a.job, &b.job), a.by.Compare(b.by)) < 0 }),
		unsettled: btree.NewG(degree, func(a, b job.Ref) bool { return a.Compare(b) < 0 }),
		schedules: btree.NewG(degree, func(a, b *job.Schedule) bool { return a.Name < b.Name }),
	}
}

func (r *related) relate(old, next *job.Item) {
	if old.Needs() != next.Needs() || old.Ref != next.Ref {
		for id := range old.Needs().All() {
			r.needs.Delete(need{id, old.Ref})
		}
		for id := range next.Needs().All() {
			r.needs.ReplaceOrInsert(need{id, next.Ref})
		}
	}
	if old.IsUnsettled() {
		r.unsettled.Delete(old.Ref)
	}
	if old.Schedule != nil {
		r.schedules.Delete(old.Schedule)
	}
	if next.IsUnsettled() {
		r.unsettled.ReplaceOrInsert(next.Ref)
	}
	if next.Schedule != nil {
		r.schedules.ReplaceOrInsert(next.Schedule)
	}
}

func (r *related) isNeeded(id uuid.UUID) (needed bool) {
	r.needs.AscendGreaterOrEqual(need{job: id}, func(first need) bool {
		needed = first.job == id
		return false
	})
	return needed
}

// Dependents implements job.WorkflowStore.
func (s *Store) Dependents(id uuid.UUID, after job.Ref, limit int) (refs []job.Ref, err error) {
	err = s.list(func(l *lists) {
		l.needs.AscendGreaterOrEqual(need{id, after}, func(next need) bool {
			more := len(refs) < limit && next.job == id
			if more && next.by != after && next.by.Order != 0 {
				refs = append(refs, next.by)
			}
			return more
		})
	})
	return refs, err
}

// Unsettled implements job.WorkflowStore.
func (s *Store) Unsettled(after job.Ref, limit int) (refs []job.Ref, err error) {
	err = s.list(func(l *lists) {
		l.unsettled.AscendGreaterOrEqual(after, func(next job.Ref) bool {
			if len(refs) < limit && next != after {
				refs = append(refs, next)
			}
			return len(refs) < limit
		})
	})
	return refs, err
}

// Schedules implements job.WorkflowStore.
func (s *Store) Schedules(after string, limit int) (schedules []job.Schedule, err error) {
	err = s.list(func(l *lists) {
		l.schedules.AscendGreaterOrEqual(&job.Schedule{Name: after + "\x00"}, func(next *job.Schedule) bool {
			if len(schedules) < limit {
				schedules = append(schedules, *next)
			}
			return len(schedules) < limit
		})
	})
	return schedules, err
}
