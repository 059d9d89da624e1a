package store

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"github.com/google/uuid"
)

const (
	// MaxName bounds the bytes of a service name and of a key.
	MaxName = 255
	// maxError bounds the bytes of Job.Error; longer ones are cut.
	maxError = 1024
)

// A Change is one of the types below.
type Change interface {
	// plan decides, without side effects, what the change comes to.
	plan(v view) (plan, error)
	scope() Scope
}

// A view is what a Change can see of the store.
type view interface {
	entry(id uuid.UUID) (entry, error)
	keyed(service, key string) (entry, error)
	now() time.Time
	keyWindow() time.Duration
	nextOrder() uint64
}

// knownJob fails with ErrUnknown unless clients can see the job.
func knownJob(v view, id uuid.UUID) (entry, error) {
	e, err := v.entry(id)
	if err == nil && !e.visible() {
		err = ErrUnknown
	}
	return e, err
}

// A plan replaces one entry.
type plan struct {
	old    entry
	record record // with kind unchanged, only its ID counts
	claim  claim
	// overdraw is set if the change may take room that the store does not have.
	overdraw *Overdraw
}

func (e *entry) unchanged() plan { return plan{old: *e, record: record{Job: e.Job}} }

func (e *entry) becomes(k kind, job Job, c claim) plan {
	return plan{old: *e, record: record{kind: k, Job: job}, claim: c}
}

// Submit adds a job. If its Key or ID is taken by the same request, that job
// stands for it; if by another, it fails with ErrConflict.
type Submit struct {
	ID      uuid.UUID
	Service string
	Options Options
	Request [][]byte
}

func (c Submit) plan(v view) (plan, error) {
	if len(c.Service) > MaxName || len(c.Options.Key) > MaxName {
		return plan{}, fmt.Errorf("%w: a service name or key is over %d bytes", ErrTooLarge, MaxName)
	}
	sum := digest(c.Request)
	if c.Options.Key != "" {
		old, err := v.keyed(c.Service, c.Options.Key)
		if err != nil || old.State != absent {
			return c.duplicate(old, sum, "key", err)
		}
	}
	old, err := v.entry(c.ID)
	if err != nil || old.State != absent || strings.HasPrefix(string(c.ID[:]), settingsPrefix) {
		return c.duplicate(old, sum, "id", err)
	}
	job := Job{Ref: Ref{c.ID, v.nextOrder()}, Service: c.Service, State: Ready, Options: c.Options, Created: v.now(), digest: sum}
	job.RunAt, job.Expires = stored(job.RunAt), stored(job.Expires)
	if job.RunAt.After(job.Created) {
		job.State = Scheduled
	}
	p := old.becomes(withBody, job, newWork)
	p.record.body = c.Request
	return p, nil
}

func (c Submit) duplicate(old entry, sum uint64, by string, err error) (plan, error) {
	if err == nil && (old.Service != c.Service || old.Key != c.Options.Key || old.digest != sum) {
		err = fmt.Errorf("%w: this %s belongs to a different request", ErrConflict, by)
	}
	return old.unchanged(), err
}

// Finish stores a job's reply. Like Postpone and Fail, it changes nothing if
// the job is no longer pending: the first outcome wins.
type Finish struct {
	Ref
	Reply [][]byte
}

func (c Finish) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || !old.awaits(c.Ref) {
		return old.unchanged(), err
	}
	job := old.ended(Done, v.now())
	job.Attempts++
	p := old.becomes(withBody, job, progress)
	p.record.body = c.Reply
	return p, nil
}

// Postpone counts a failed attempt, and schedules the next.
type Postpone struct {
	Ref
	Reason   string
	TimedOut bool
	Until    time.Time
}

func (c Postpone) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || !old.awaits(c.Ref) {
		return old.unchanged(), err
	}
	job := old.Job
	job.State, job.RunAt, job.Error, job.Place = Scheduled, stored(c.Until), clip(c.Reason), 0
	job.Attempts++
	if c.TimedOut {
		job.Timeouts++
	}
	return old.becomes(keepBody, job, progress), nil
}

// Fail counts a failed attempt, and gives the job up.
type Fail struct {
	Ref
	Reason string
}

func (c Fail) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || !old.awaits(c.Ref) {
		return old.unchanged(), err
	}
	job := old.ended(Failed, v.now())
	job.Error = clip(c.Reason)
	job.Attempts++
	return old.becomes(keepBody, job, progress), nil
}

// Cancel fails a pending job, and counts no attempt. Any other job is left alone.
type Cancel struct {
	ID     uuid.UUID
	Reason string
}

func (c Cancel) plan(v view) (plan, error) {
	old, err := knownJob(v, c.ID)
	switch {
	case err != nil:
		return plan{}, err
	case !old.State.Pending():
		return old.unchanged(), nil
	}
	job := old.ended(Failed, v.now())
	job.Error = clip(c.Reason)
	return old.becomes(keepBody, job, progress), nil
}

// Advance does what a job's Alarm calls for, if that is due. It also applies the
// Store's present key window to a closed job.
type Advance struct{ ID uuid.UUID }

func (c Advance) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	job, now := old.Job, v.now()
	switch expired := old.Expired(now); {
	case err != nil:
		return plan{}, err
	case old.State == Closed:
		return old.underWindow(v.keyWindow(), now), nil
	case expired && old.State.Pending():
		job = old.ended(Failed, now)
		job.Error = "its ttl ran out"
		if old.Error != "" {
			job.Error = clip(job.Error + "; last error: " + old.Error)
		}
		return old.becomes(keepBody, job, progress), nil
	case expired:
		return Close(c).plan(v)
	case old.State == Scheduled && !now.Before(old.RunAt):
		job.State = Ready
		if job.Attempts > 0 {
			job.Place = v.nextOrder()
		}
		return old.becomes(unlogged, job, relief), nil
	}
	return old.unchanged(), nil
}

// Retry makes a failed job ready again, with all its attempts and no ttl; but
// one that was never attempted keeps its delay. A job that has not failed is left alone.
type Retry struct{ ID uuid.UUID }

func (c Retry) plan(v view) (plan, error) {
	old, err := knownJob(v, c.ID)
	switch {
	case err != nil:
		return plan{}, err
	case old.State != Failed:
		return old.unchanged(), nil
	case old.body.Size == 0:
		return plan{}, fmt.Errorf("%w: the job's request was lost to damage", ErrConflict)
	}
	job := old.Job
	job.State, job.Expires, job.Attempts, job.Timeouts = Ready, time.Time{}, 0, 0
	if old.Attempts == 0 && old.RunAt.After(v.now()) {
		job.State = Scheduled
	} else {
		job.RunAt = time.Time{}
	}
	return old.becomes(keepBody, job, progress), nil
}

// Close removes a job in any state. It succeeds for an unknown job, and in a
// full store.
type Close struct{ ID uuid.UUID }

func (c Close) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || !old.visible() {
		return old.unchanged(), err
	}
	job := Job{Ref: old.Ref, Service: old.Service, State: Closed}
	if old.Key == "" {
		return old.becomes(forget, job, relief), nil
	}
	// Dropping Created makes room for Expires, so without Retain this record is no
	// larger than the one it replaces.
	job.Key, job.digest, job.Expires, job.Retain = old.Key, old.digest, stored(v.now().Add(v.keyWindow())), v.keyWindow()
	return old.becomes(noBody, job, relief), nil
}

// Purge is Close for a job that is still in the state in which it was listed.
// If that state is Closed, the job's Key is forgotten.
type Purge struct {
	Ref
	State State
}

func (c Purge) plan(v view) (plan, error) {
	old, err := v.entry(c.ID)
	if err != nil || old.Ref != c.Ref || old.State != c.State {
		return old.unchanged(), err
	}
	if old.State == Closed {
		return old.becomes(forget, old.Job, relief), nil
	}
	return Close{c.ID}.plan(v)
}

// ended returns the job with an outcome.
func (j *Job) ended(state State, now time.Time) Job {
	job := *j
	job.State, job.Expires, job.Place = state, time.Time{}, 0
	if job.Retain > 0 {
		job.Expires = stored(now.Add(job.Retain))
	}
	return job
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// digest joins two different CRCs, which processors compute at memory speed.
// It guards against mistakes only: whoever has the key may have the job.
func digest(body [][]byte) uint64 {
	var a, b uint32
	size := make([]byte, 4)
	for _, frame := range body {
		binary.BigEndian.PutUint32(size, uint32(len(frame)))
		for _, part := range [][]byte{size, frame} {
			a, b = crc32.Update(a, castagnoli, part), crc32.Update(b, crc32.IEEETable, part)
		}
	}
	return uint64(a)<<32 | uint64(b)
}

// stored returns a time as it will read back.
func stored(t time.Time) time.Time { return fromMicros(toMicros(t)) }

func clip(reason string) string {
	reason = strings.ToValidUTF8(reason, "?")
	return strings.ToValidUTF8(reason[:min(len(reason), maxError)], "")
}
