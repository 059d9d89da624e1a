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
}

func (c Submit) plan(s *Situation) (Plan, error) {
	if len(c.Service) > MaxName || len(c.Options.Key) > MaxName {
		return Plan{}, fmt.Errorf("%w: a service name or key is over %d bytes", ErrTooLarge, MaxName)
	}
	sum := digest(c.Request)
	if c.Options.Key != "" && s.Holder.Exists() {
		return c.duplicate(&s.Holder, sum, "key")
	}
	if s.Old.Exists() || strings.HasPrefix(string(c.ID[:]), settingsPrefix) {
		return c.duplicate(&s.Old, sum, "id")
	}
	job := Job{Ref: Ref{c.ID, s.Order}, Service: c.Service, State: Ready, Options: c.Options, Created: s.Now, digest: sum}
	job.RunAt, job.Expires = StoredTime(job.RunAt), StoredTime(job.Expires)
	if job.RunAt.After(job.Created) {
		job.State = Scheduled
	}
	p := become(WithBody, job, NewWork)
	p.Body = c.Request
	return p, nil
}

// duplicate plans a Submit whose key or id, as by says, is taken by old.
func (c Submit) duplicate(old *Item, sum uint64, by string) (Plan, error) {
	if old.Service != c.Service || old.Key != c.Options.Key || old.digest != sum {
		return leave(old), fmt.Errorf("%w: this %s belongs to a different request", ErrConflict, by)
	}
	return leave(old), nil
}

// Finish stores a job's reply. Like Postpone and Fail, it changes nothing if
// the job has finished: the first outcome wins.
type Finish struct {
	Ref
	Reply [][]byte
}

func (c Finish) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	job := old.ended(Done, s.Now)
	job.Attempts++
	p := become(WithBody, job, Progress)
	p.Body = c.Reply
	return p, nil
}

// Postpone counts a failed attempt, and schedules the next.
type Postpone struct {
	Ref
	Reason   string
	TimedOut bool
	Until    time.Time
}

func (c Postpone) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	job := old.Job
	job.State, job.RunAt, job.Error, job.Place = Scheduled, StoredTime(c.Until), clip(c.Reason), 0
	job.Attempts++
	if c.TimedOut {
		job.Timeouts++
	}
	return become(KeepBody, job, Progress), nil
}

// Fail counts a failed attempt, and gives the job up.
type Fail struct {
	Ref
	Reason string
}

func (c Fail) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.awaits(c.Ref) {
		return leave(old), nil
	}
	job := old.ended(Failed, s.Now)
	job.Error = clip(c.Reason)
	job.Attempts++
	return become(KeepBody, job, Progress), nil
}

// Cancel fails an unfinished job, and counts no attempt. Any other job is left alone.
type Cancel struct {
	ID     uuid.UUID
	Reason string
}

func (c Cancel) plan(s *Situation) (Plan, error) {
	old := &s.Old
	switch {
	case !old.IsJob():
		return Plan{}, ErrUnknown
	case !old.State.Pending():
		return leave(old), nil
	}
	job := old.ended(Failed, s.Now)
	job.Error = clip(c.Reason)
	return become(KeepBody, job, Progress), nil
}

// Advance does what a job's Alarm calls for, if that is due. It also applies the
// Store's present key window to a closed job.
type Advance struct{ ID uuid.UUID }

func (c Advance) plan(s *Situation) (Plan, error) {
	old := &s.Old
	job, now := old.Job, s.Now
	switch expired := old.Expired(now); {
	case old.State == Closed:
		return applyKeyWindow(old, s.KeyWindow, now), nil
	case expired && old.State.Pending():
		job = old.ended(Failed, now)
		job.Error = "its ttl ran out"
		if old.Error != "" {
			job.Error = clip(job.Error + "; last error: " + old.Error)
		}
		return become(KeepBody, job, Progress), nil
	case expired:
		return Close(c).plan(s)
	case old.State == Scheduled && !now.Before(old.RunAt):
		job.State = Ready
		if job.Attempts > 0 {
			job.Place = s.Order
		}
		return become(Volatile, job, Relief), nil
	}
	return leave(old), nil
}

// Retry makes a failed job ready again, with its attempts reset and no ttl. A job that
// failed before its first attempt still waits for its RunAt. A job that has not failed is
// left alone.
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
	job := old.Job
	job.State, job.Expires, job.Attempts, job.Timeouts = Ready, time.Time{}, 0, 0
	if old.Attempts == 0 && old.RunAt.After(s.Now) {
		job.State = Scheduled
	} else {
		job.RunAt = time.Time{}
	}
	return become(KeepBody, job, Progress), nil
}

// Close removes a job in any state. It succeeds for an unknown job, and in a
// full store.
type Close struct{ ID uuid.UUID }

func (c Close) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if !old.IsJob() {
		return leave(old), nil
	}
	job := Job{Ref: old.Ref, Service: old.Service, State: Closed}
	if old.Key == "" {
		return become(Forget, job, Relief), nil
	}
	// The closed job gains Expires but loses Created. So, apart from Retain, it takes
	// no more room than the job that it replaces.
	job.Key, job.digest, job.Expires, job.Retain = old.Key, old.digest, StoredTime(s.Now.Add(s.KeyWindow)), s.KeyWindow
	return become(WithoutBody, job, Relief), nil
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
		return become(Forget, old.Job, Relief), nil
	}
	return Close{c.ID}.plan(s)
}

// ended returns a copy of the job in a final state, which expires after Retain.
func (j *Job) ended(state State, now time.Time) Job {
	job := *j
	job.State, job.Expires, job.Place = state, time.Time{}, 0
	if job.Retain > 0 {
		job.Expires = StoredTime(now.Add(job.Retain))
	}
	return job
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

// clip makes a reason valid UTF-8 of at most MaxError bytes.
func clip(reason string) string {
	reason = strings.ToValidUTF8(reason, "?")
	return strings.ToValidUTF8(reason[:min(len(reason), MaxError)], "")
}

// Overdraw wraps the Finish, Postpone or Fail of a job for which a Store had no room, and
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

// Lost returns a job as it is to be kept once its Store finds its body damaged: failed,
// with an Error that says so.
func Lost(j *Job, now time.Time) Job {
	job := j.ended(Failed, now)
	job.Error = "its stored data was damaged"
	return job
}
