package workflow

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// To go through all of a job's dependencies each time that one ends would take quadratic time. So
// for a job that has many, the Coordinator remembers which one holds it up.

const (
	// fewDependencies is how many are cheap to go through.
	fewDependencies = 16
	// maxRemembered bounds the dependencies of all jobs that are remembered.
	maxRemembered = 1 << 22
)

// A dependent is a job with many dependencies, as it was last judged.
type dependent struct {
	after                job.IDs
	blocked, runIfFailed bool
	reason               string // if it is blocked
	// heldBy is the position of the dependency that has failed, if the job is blocked. Otherwise it
	// is that of the first that was unfinished.
	heldBy int
}

type wideJobs struct {
	byID         map[uuid.UUID]*dependent
	dependencies int
}

func (w *wideJobs) remember(j *job.Job, heldBy int) {
	if n := j.After.Len(); n > fewDependencies && w.dependencies+n <= maxRemembered {
		w.byID[j.ID] = &dependent{j.After, j.Blocked, j.RunIfFailed, j.Error, heldBy}
		w.dependencies += n
	}
}

func (w *wideJobs) forget(id uuid.UUID) {
	if d := w.byID[id]; d != nil {
		w.dependencies -= d.after.Len()
		delete(w.byID, id)
	}
}

// noteFailure takes the dependents of a job that has failed.
func (w *wideJobs) noteFailure(dependents []job.Ref) {
	for _, ref := range dependents {
		if d := w.byID[ref.ID]; d != nil && !d.blocked && !d.runIfFailed {
			w.forget(ref.ID)
		}
	}
}

// isStillHeld reports whether a job can stay as it is, and moves heldBy on.
func (r *round) isStillHeld(j *dependent) (bool, error) {
	for ; j.heldBy < j.after.Len(); j.heldBy++ {
		switch d, err := r.dependency(j.after.At(j.heldBy)); {
		case err != nil:
			return false, err
		case j.blocked:
			return d.reason == j.reason, nil
		case d.standing == unfinished:
			return true, nil
		case d.standing == failed && !j.runIfFailed:
			return false, nil
		}
	}
	return false, nil
}
