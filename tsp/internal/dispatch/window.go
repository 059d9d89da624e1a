package dispatch

import (
	"github.com/google/btree"

	"github.com/titanicmq/titanic/store"
)

const (
	fetchSize  = 64
	windowSize = 256
)

// A window is the front of one service's ready jobs. It has all of them up to
// edge, but for those in flight. It may also have some that are no longer
// ready, since events trail the store.
type window struct {
	jobs     *btree.BTreeG[*store.Job]
	byOrder  map[uint64]*store.Job
	edge     *store.Job // nil before the first fetch
	complete bool       // nothing lies beyond edge
}

func (w *window) reset() {
	*w = window{jobs: btree.NewG(16, (*store.Job).Before), byOrder: map[uint64]*store.Job{}}
}

func (w *window) empty() bool { return w.jobs.Len() == 0 }

// offer takes a job that became ready, unless a later fetch will find it.
func (w *window) offer(job *store.Job) {
	if !w.complete && (w.edge == nil || w.edge.Before(job)) {
		return
	}
	w.add(job)
	if w.jobs.Len() > windowSize {
		last, _ := w.jobs.Max()
		w.remove(last.Order)
		w.edge, _ = w.jobs.Max()
		w.complete = false
	}
}

func (w *window) add(job *store.Job) {
	w.jobs.ReplaceOrInsert(job)
	w.byOrder[job.Order] = job
}

func (w *window) remove(order uint64) bool {
	job, ok := w.byOrder[order]
	if ok {
		w.jobs.Delete(job)
		delete(w.byOrder, order)
	}
	return ok
}

func (w *window) pop() *store.Job {
	job, _ := w.jobs.DeleteMin()
	delete(w.byOrder, job.Order)
	return job
}
