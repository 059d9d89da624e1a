package job

import (
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
)

// A job with After has dependencies, and is their dependent. No Change alters more than one
// Item, so a workflow moves in steps. Each follows from what is stored, and can be made
// again after a crash or by another node.
//
//	Link     marks each dependency as Needed, before the dependent is stored
//	Submit   stores the dependent as Waiting
//	Release  lets it run, once all its dependencies have ended
//	Block    fails it, because one of them has failed
//	Revive   has it wait again, because that one is being retried
//
// Until its Release a dependent needs its dependencies. If one is closed meanwhile, clients
// no longer see it, but its outcome stays as a Kept Item, with its reply if that is an input. An
// Advance removes that once nothing needs it. So an ID in After always means the same job. And
// since a dependency is stored before its dependent, there can be no cycle.

// ErrUnlinked is how Decide answers the Submit of a new job that has After. The Store is to
// apply a Link to each of those jobs, and to decide again with Situation.Linked set.
var ErrUnlinked = fmt.Errorf("%w: this store takes no jobs with the option \"after\"", ErrConflict)

// errKept refuses a new job under the ID of a Kept one.
var errKept = fmt.Errorf("%w: the job with this id was closed, but other jobs still depend on it", ErrConflict)

// AwaitsDependencies reports whether the job has dependencies, and has not had its Release.
func (j *Job) AwaitsDependencies() bool { return j.After != "" && !j.Released && j.State.visible() }

// IsDone reports whether the job is done, or was when it was closed and Kept.
func (j *Job) IsDone() bool { return j.State == Done || j.State == Kept && j.Error == "" }

// HasSameBody reports whether two states of one job have the same body. That is replaced
// by the reply, and by a Release that adds inputs.
func (j *Job) HasSameBody(other *Job) bool {
	if j.IsDone() || other.IsDone() {
		return j.IsDone() == other.IsDone()
	}
	return j.digest == other.digest && (!j.Inputs || j.Released == other.Released)
}

// Needs lists the jobs that must be Kept for this Item if they are closed.
func (i *Item) Needs() IDs {
	switch {
	case i.Schedule != nil:
		return IDsOf(i.Schedule.NextID)
	case i.AwaitsDependencies():
		return i.After
	}
	return ""
}

// IsUnsettled reports whether the Item waits for a change to other jobs: it awaits its
// dependencies, or is Kept for its dependents.
func (i *Item) IsUnsettled() bool { return i.State == Kept || i.AwaitsDependencies() }

// checkAfter is for the Submit of a new job.
func (c *Submit) checkAfter(s *Situation) error {
	switch after := c.Options.After; {
	case after == "" || s.Linked:
		return nil
	case len(after)%idSize != 0:
		return fmt.Errorf("%w: the list of dependencies is malformed", ErrConflict)
	case slices.Contains(slices.Collect(after.All()), c.ID):
		return fmt.Errorf("%w: the job depends on itself, which is a cycle", ErrConflict)
	}
	return ErrUnlinked
}

// Link marks a job as Needed. It fails with ErrConflict if there is no such job. A Store
// applies it by itself, keeps the job's lease, and reports no Event for it.
type Link struct {
	ID uuid.UUID
	// ForInputs marks it as ReplyNeeded too.
	ForInputs bool
}

func (c Link) plan(s *Situation) (Plan, error) {
	old := &s.Old
	switch {
	case !old.IsJob():
		return Plan{}, fmt.Errorf("%w: the job depends on %x, which is unknown or closed", ErrConflict, c.ID[:])
	case old.Needed && (old.ReplyNeeded || !c.ForInputs):
		return leave(old), nil
	}
	p := become(KeepBody, &old.Job, Progress)
	p.Item.Needed, p.Item.ReplyNeeded = true, old.ReplyNeeded || c.ForInputs
	return p, nil
}

// Release ends a job's wait for its dependencies, and makes its RunAt no earlier than now. If
// Request is not nil, it replaces the job's request.
type Release struct {
	Ref
	Request [][]byte
}

func (c Release) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if old.Ref != c.Ref || old.State != Waiting || !old.AwaitsDependencies() {
		return leave(old), nil
	}
	p := become(KeepBody, &old.Job, Progress)
	if c.Request != nil {
		p.Effect, p.Body = WithBody, c.Request
	}
	if old.RunAt.Before(s.Now) {
		p.Item.RunAt = s.Now
	}
	if p.Item.Released = true; old.Group == "" {
		p.Item.joinQueue(s)
	}
	return p, nil
}

// joinQueue ends the wait of a job, and puts it behind those that are ready already.
func (j *Job) joinQueue(s *Situation) {
	if j.State = Scheduled; !j.RunAt.After(s.Now) {
		j.State, j.Place = Ready, s.Order
	}
}

// Block fails a job that awaits its dependencies, or changes the Reason for which it is
// Blocked. It counts no attempt.
type Block struct {
	Ref
	Reason string
	// Final means that only a Retry of this job can help it, so that it is not Blocked.
	Final bool
}

func (c Block) plan(s *Situation) (Plan, error) {
	old := &s.Old
	applies := old.State == Waiting || old.Blocked && old.Error != ClipError(c.Reason)
	if old.Ref != c.Ref || !old.AwaitsDependencies() || !applies {
		return leave(old), nil
	}
	p := old.end(KeepBody, Failed, s.Now)
	p.Item.Error, p.Item.Blocked = ClipError(c.Reason), !c.Final
	return p, nil
}

// Revive has a Blocked job wait for its dependencies again, with no ttl.
type Revive struct{ Ref }

func (c Revive) plan(s *Situation) (Plan, error) {
	if old := &s.Old; old.Ref != c.Ref || !old.Blocked {
		return leave(old), nil
	}
	p, err := Retry{c.ID}.plan(s)
	p.Item.Error = ""
	return p, err
}

// keep plans the Close of a job that has dependents.
func keep(s *Situation) Plan {
	old := &s.Old
	job := Job{Ref: old.Ref, Service: old.Service, State: Kept, Needed: true, Options: Options{Key: old.Key}, digest: old.digest}
	if s.KeepFor > 0 {
		job.Expires = StoredTime(s.Now.Add(s.KeepFor))
	}
	switch old.State {
	case Done:
		if old.ReplyNeeded { // this frees no room, so a Store that is full may refuse it
			return become(KeepBody, &job, Progress)
		}
	case Failed:
		job.Error = "was closed after it had failed"
	default:
		job.Error = "was closed before it had finished"
	}
	return become(WithoutBody, &job, Relief)
}

// advanceKept removes a Kept job if nothing needs it.
func advanceKept(s *Situation) Plan {
	old := &s.Old
	switch {
	case s.Now.Before(old.Expires):
		return leave(old)
	case !s.HasDependents:
		return remove(s)
	case old.Expires.IsZero():
		return leave(old)
	}
	p := become(Volatile, &old.Job, Relief)
	p.Item.Expires = time.Time{}
	return p
}

// MayClose reports whether a Change can close a job. For any other, a Store need not work out
// Situation.HasDependents.
func MayClose(c Change) bool {
	switch c.(type) {
	case Close, Purge, Advance:
		return true
	}
	return false
}
