package job

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/codec"
)

const (
	// MaxName bounds the bytes of a service name and of a key.
	MaxName = 255
	// MaxError bounds the bytes of Job.Error; longer ones are cut.
	MaxError = 1024
)

// Submit adds a job. If a job with the same request already has its Key or ID, nothing
// changes and the Result has that job's ID. If a job with another request has either,
// Submit fails with ErrConflict.
type Submit struct {
	ID      uuid.UUID
	Service string
	Options Options
	Request [][]byte
	// Link, if set, is applied along with the Submit. Its ID does not count. The job that a Schedule
	// has as its NextID needs that.
	Link *Link
}

func (c Submit) plan(s *Situation) (p Plan, _ error) {
	if len(c.Service) > MaxName || len(c.Options.Key) > MaxName || len(c.Options.Group) > MaxName {
		return Plan{}, fmt.Errorf("%w: a service name, key or group is over %d bytes", ErrTooLarge, MaxName)
	}
	sum := digest(c.Request)
	if c.Options.Key != "" && s.Holder.Exists() {
		return c.duplicate(&s.Holder, sum, "key")
	}
	if s.Old.State == Kept {
		return Plan{}, errKept
	}
	if s.Old.Exists() || strings.HasPrefix(string(c.ID[:]), settingsPrefix) {
		return c.duplicate(&s.Old, sum, "id")
	}
	if err := c.checkAfter(s); err != nil {
		return Plan{}, err
	}
	p.Effect, p.Demand, p.Body = WithBody, NewWork, c.Request
	job := &p.Item.Job
	job.Ref, job.Service, job.Options, job.Created, job.digest = Ref{c.ID, s.Order}, c.Service, c.Options, s.Now, sum
	job.RunAt, job.Expires = StoredTime(job.RunAt), StoredTime(job.Expires)
	job.Needed, job.ReplyNeeded = c.Link != nil, c.Link != nil && c.Link.ForInputs
	job.begin(s.Now)
	return p, nil
}

// duplicate plans a Submit whose key or id, as by says, is taken by old.
func (c *Submit) duplicate(old *Item, sum uint64, by string) (Plan, error) {
	if old.Service != c.Service || old.Key != c.Options.Key || old.digest != sum {
		return leave(old), fmt.Errorf("%w: this %s belongs to a different request", ErrConflict, by)
	}
	return leave(old), nil
}

// Cancel fails an unfinished job, and counts no attempt. A Blocked job stays failed from
// then on. Any other job is left alone.
type Cancel struct {
	ID     uuid.UUID
	Reason string
}

func (c Cancel) plan(s *Situation) (Plan, error) {
	old := &s.Old
	switch {
	case !old.IsJob():
		return Plan{}, ErrUnknown
	case !old.State.Pending() && !old.Blocked:
		return leave(old), nil
	}
	p := old.end(KeepBody, Failed, s.Now)
	p.Item.Error = ClipError(c.Reason)
	return p, nil
}

// Advance does what a job's Alarm calls for, if that is due. It also applies the
// Store's present key window to a closed job, and removes a Kept one that nothing needs.
type Advance struct{ ID uuid.UUID }

func (c Advance) plan(s *Situation) (Plan, error) {
	old, now := &s.Old, s.Now
	switch expired := old.Expired(now); {
	case old.State == Closed:
		return applyKeyWindow(old, s.KeyWindow, now), nil
	case old.State == Kept:
		return advanceKept(s), nil
	case expired && old.State.Pending():
		p := old.end(KeepBody, Failed, now)
		p.Item.Error = "its ttl ran out"
		if old.Error != "" {
			p.Item.Error = ClipError(p.Item.Error + "; last error: " + old.Error)
		}
		return p, nil
	case expired:
		return Close(c).plan(s)
	case old.State == Scheduled && !now.Before(old.RunAt):
		p := become(Volatile, &old.Job, Relief)
		if p.Item.State = Ready; old.Attempts > 0 || old.History != "" || old.Group != "" {
			p.Item.Place = s.Order
		}
		return p, nil
	}
	return leave(old), nil
}

// RunNow ends a job's wait for its time or its next retry. The job still waits for its
// dependencies and its group. A job that has no such time is left alone.
type RunNow struct{ ID uuid.UUID }

func (c RunNow) plan(s *Situation) (Plan, error) {
	old := &s.Old
	switch {
	case !old.IsJob():
		return Plan{}, ErrUnknown
	case !old.AwaitsItsTime(s.Now):
		return leave(old), nil
	}
	p := become(KeepBody, &old.Job, Progress)
	if p.Item.RunAt = s.Now; old.State == Scheduled {
		p.Item.State = Ready
	}
	return p, nil
}

// Retry makes a failed job ready again, with its attempts reset and no ttl. A job that
// failed before its first attempt still waits for its RunAt and its dependencies, and any
// job for its group. A job that has not failed is left alone.
type Retry struct{ ID uuid.UUID }

func (c Retry) plan(s *Situation) (Plan, error) {
	old := &s.Old
	switch {
	case !old.IsJob():
		return Plan{}, ErrUnknown
	case old.State != Failed:
		return leave(old), nil
	case !s.HasBody:
		return Plan{}, fmt.Errorf("%w: the job's request was lost to damage", ErrConflict)
	}
	p := become(KeepBody, &old.Job, Progress)
	job := &p.Item.Job
	job.Expires, job.Finished, job.Attempts, job.Timeouts, job.Blocked = time.Time{}, time.Time{}, 0, 0, false
	if old.Attempts > 0 || old.History != "" || !old.RunAt.After(s.Now) {
		job.RunAt = time.Time{}
	}
	job.begin(s.Now)
	return p, nil
}

// Close removes a job in any state. It succeeds for an unknown job, and in a full store
// unless the job's reply has to be Kept.
type Close struct{ ID uuid.UUID }

func (c Close) plan(s *Situation) (Plan, error) {
	switch {
	case !s.Old.IsJob():
		return leave(&s.Old), nil
	case s.HasDependents:
		return keep(s), nil
	}
	return remove(s), nil
}

// remove plans to drop a job, and to remember its Key.
func remove(s *Situation) Plan {
	old := &s.Old
	p := become(Forget, &Job{Ref: old.Ref, Service: old.Service, State: Closed}, Relief)
	if job := &p.Item.Job; old.Key != "" {
		// The closed job gains Expires but loses Created. So, apart from Retain, it takes
		// no more room than the job that it replaces.
		job.Key, job.digest, job.Expires, job.Retain = old.Key, old.digest, StoredTime(s.Now.Add(s.KeyWindow)), s.KeyWindow
		p.Effect = WithoutBody
	}
	return p
}

// Purge is Close for a job that is still in the state in which it was listed.
// If that state is Closed, the job's Key is forgotten.
type Purge struct {
	Ref
	State State
}

func (c Purge) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if old.Ref != c.Ref || old.State != c.State {
		return leave(old), nil
	}
	if old.State == Closed {
		return become(Forget, &old.Job, Relief), nil
	}
	return Close{c.ID}.plan(s)
}

// begin gives a job that is new or retried its first state.
func (j *Job) begin(now time.Time) {
	switch {
	case j.Group != "" || j.After != "" && !j.Released:
		j.State = Waiting
	case j.RunAt.After(now):
		j.State = Scheduled
	default:
		j.State = Ready
	}
}

// end plans to put the job into a final state, which expires after Retain.
func (j *Job) end(effect Effect, state State, now time.Time) Plan {
	p := become(effect, j, Progress)
	job := &p.Item.Job
	job.State, job.Finished, job.Expires, job.Place, job.Blocked = state, now, time.Time{}, 0, false
	if job.Retain > 0 {
		job.Expires = StoredTime(now.Add(job.Retain))
	}
	return p
}

// digest is a checksum of a request. It joins two different CRCs, which processors compute
// at memory speed. It guards against mistakes and not against forgery, because whoever
// knows a key is entitled to its job.
func digest(body [][]byte) uint64 {
	var a, b uint32
	size := make([]byte, 4)
	for _, frame := range body {
		binary.BigEndian.PutUint32(size, uint32(len(frame)))
		for _, part := range [][]byte{size, frame} {
			a, b = crc32.Update(a, codec.Castagnoli, part), crc32.Update(b, crc32.IEEETable, part)
		}
	}
	return uint64(a)<<32 | uint64(b)
}

// ClipError returns a reason as a Store keeps it: valid UTF-8 of at most MaxError bytes.
func ClipError(reason string) string { return clipTo(reason, MaxError) }

func clipTo(text string, size int) string {
	text = strings.ToValidUTF8(text, "?")
	return strings.ToValidUTF8(text[:min(len(text), size)], "")
}

// Overdraw wraps the Finish, Postpone, Fail or other Progress of a job for which a Store had no room, and
// asks the Store to exceed its limit. Room comes from closing jobs, and a client closes a
// job only once it has the outcome, so a full Store would otherwise stay full.
//
// A store.Ring lets itself grow past its MaxSize for the change, to 2.5 times that at most. A
// service can have one such overdraft, which ends with its job's next change. Other Stores
// treat an Overdraw as the Change that it wraps.
type Overdraw struct {
	Change
	// Oldest says that the service has no older job waiting. A client that collects
	// replies in order needs this job's reply before it closes any other. So this job
	// may have an overdraft even while younger jobs have one.
	Oldest bool
}

func (c Overdraw) plan(s *Situation) (Plan, error) {
	p, err := c.Change.plan(s)
	if p.Demand == Progress {
		p.MayOverdraw, p.Oldest = true, c.Oldest
	}
	return p, err
}

// Lost returns the Job of an Item as it is to be kept once its Store finds its body damaged.
// A job fails, with an Error that says so.
func Lost(j *Job, now time.Time) Job {
	job := *j
	switch j.State {
	case Kept:
		job.Error = "lost its reply to damage"
	case recurring:
	default:
		job = j.end(WithoutBody, Failed, StoredTime(now)).Item.Job
		job.Error, job.Finished = "its stored data was damaged", time.Time{} // so a repair raises no format version
	}
	return job
}
