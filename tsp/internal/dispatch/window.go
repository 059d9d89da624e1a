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
// edge, but for those in flight on any node. It may also have some that are no longer
// ready, since events trail the store.
type window struct {
	jobs     *btree.BTreeG[*store.Job]
	byRef    map[store.Ref]*store.Job
	edge     *store.Job // nil before the first fetch
	complete bool       // nothing lies beyond edge
}

func newWindow() *window {
	return &window{jobs: btree.NewG(16, (*store.Job).Before), byRef: map[store.Ref]*store.Job{}}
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
		w.remove(last.Ref)
		w.edge, _ = w.jobs.Max()
		w.complete = false
	}
}

func (w *window) add(job *store.Job) {
	w.remove(job.Ref) // it may have had another place
	w.jobs.ReplaceOrInsert(job)
	w.byRef[job.Ref] = job
}

func (w *window) remove(ref store.Ref) bool {
	job, ok := w.byRef[ref]
	if ok {
		w.jobs.Delete(job)
		delete(w.byRef, ref)
	}
	return ok
}

func (w *window) pop() *store.Job {
	job, _ := w.jobs.DeleteMin()
	delete(w.byRef, job.Ref)
	return job
}
