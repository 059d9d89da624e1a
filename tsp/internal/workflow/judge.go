package workflow

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// A standing is what a job's state means to its dependents.
type standing uint8

const (
	unfinished standing = iota
	done
	failed // or removed without a reply
)

func standingOf(j *job.Job) standing {
	switch {
	case j.State.Pending():
		return unfinished
	case j.IsDone():
		return done
	}
	return failed
}

// A dependency is what a round has learned of a job that others depend on.
type dependency struct {
	standing standing
	reason   string // for a dependent that fails because of it
}

// reasonFor names a failed dependency, and the job at which the failure began.
func reasonFor(id uuid.UUID, j *job.Job) string {
	const opening, behind = "it depends on ", ", which comes after "
	name := fmt.Sprintf("job %x", id[:])
	switch {
	case j.Blocked:
		origin := strings.TrimPrefix(j.Error, opening)
		if earlier, indirect := strings.CutPrefix(origin[min(len(name), len(origin)):], behind); indirect {
			origin = earlier
		}
		return opening + name + behind + origin
	case j.State == job.Failed:
		return opening + name + ", which failed: " + j.Error
	case j.State == job.Kept:
		return opening + name + ", which " + j.Error
	}
	return opening + name + ", which is gone"
}

func (r *round) dependency(id uuid.UUID) (dependency, error) {
	if d, seen := r.seen[id]; seen {
		return d, nil
	}
	item, err := r.Store.Peek(id)
	// A node that lags may lack the job, have an earlier one with its ID, or have missed a retry.
	if _, mayLag := r.Store.(job.Shared); mayLag && err == nil && (!item.Needed || item.State == job.Failed) {
		if item, _, err = r.Store.Export(id); errors.Is(err, job.ErrUnknown) {
			err = nil
		}
	}
	if err != nil {
		return dependency{}, err
	}
	d := dependency{standing: standingOf(&item.Job)}
	if d.standing == failed {
		d.reason = job.ClipError(reasonFor(id, &item.Job))
	}
	r.seen[id] = d
	return d, nil
}

// judge returns the change that a job needs, or nil.
func (r *round) judge(id uuid.UUID) (job.Change, error) {
	if known := r.wide.byID[id]; known != nil {
		if same, err := r.isStillHeld(known); same || err != nil {
			return nil, err
		}
		r.wide.forget(id)
	}
	item, err := r.Store.Peek(id)
	switch {
	case err != nil:
		return nil, err
	case item.State == job.Kept:
		return job.Advance{ID: id}, nil
	case !item.AwaitsDependencies() || item.State != job.Waiting && !item.Blocked:
		return nil, nil
	}
	return r.judgeDependent(&item.Job)
}

// judgeDependent goes through all of a job's dependencies.
func (r *round) judgeDependent(j *job.Job) (job.Change, error) {
	firstUnfinished := -1
	var reasons []string
	for i := j.After.Len() - 1; i >= 0; i-- {
		switch d, err := r.dependency(j.After.At(i)); {
		case err != nil:
			return nil, err
		case d.standing == unfinished:
			firstUnfinished = i
		case d.standing == done || j.RunIfFailed:
		case j.Blocked && j.Error == d.reason:
			r.wide.remember(j, i)
			return nil, nil
		default:
			reasons = append(reasons, d.reason)
		}
	}
	switch {
	case len(reasons) > 0:
		r.blocked[j.ID] = true
		// The job is judged again when the one that it names is retried. With any fixed choice, some
		// order of retries would have that happen every time.
		return job.Overdraw{Change: job.Block{Ref: j.Ref, Reason: reasons[rand.N(len(reasons))]}}, nil
	case j.Blocked:
		return job.Overdraw{Change: job.Revive{Ref: j.Ref}}, nil
	case firstUnfinished >= 0:
		r.wide.remember(j, firstUnfinished)
		return nil, nil
	case j.Inputs:
		r.releaseWithInputs(r.ctx, j)
		return nil, nil
	}
	// Without the overdraft, a full store could wait for the close of this very job.
	return job.Overdraw{Change: job.Release{Ref: j.Ref}}, nil
}
