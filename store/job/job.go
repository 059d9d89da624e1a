package job

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"time"

	"github.com/google/uuid"
)

// A State is a stage in a job's life. The values are part of the file format.
type State uint8

// The states of a job.
const (
	Scheduled State = 1 // waits for its time, or for a retry
	Ready     State = 2 // waits for a worker, or has one
	Done      State = 3 // has its reply
	Failed    State = 4 // was given up
	Closed    State = 5 // seen only in events, and in lists while its key is remembered
	Waiting   State = 7 // waits for its dependencies, or for its turn in its group
	Kept      State = 8 // is closed, but its outcome is still needed; only a WorkflowStore shows it

	absent     State = 0 // of an Item that does not exist
	configured State = 6 // of an Item that holds Settings
	recurring  State = 9 // of an Item that holds a Schedule
)

func (s State) String() string {
	return [...]string{"absent", "scheduled", "ready", "done", "failed", "closed", "configured", "waiting", "kept", "recurring"}[s]
}

// Pending reports whether a job in this state is unfinished: scheduled, ready or waiting.
func (s State) Pending() bool { return s == Scheduled || s == Ready || s == Waiting }

// visible reports whether clients can see a job in this state.
func (s State) visible() bool { return s.Pending() || s == Done || s == Failed }

// A Ref identifies one job for all time. An ID can be used again after its job is closed,
// but the new job gets another Order.
type Ref struct {
	ID uuid.UUID
	// Order rises with each submit. Jobs of different nodes can have the same.
	Order uint64
}

// Compare sorts by Order, and then by ID.
func (r Ref) Compare(other Ref) int {
	if r.Order != other.Order {
		return cmp.Compare(r.Order, other.Order)
	}
	return CompareIDs(&r.ID, &other.ID)
}

// Options are what a client may choose for a job. Zero means none.
type Options struct {
	// Key makes a second Submit to the same service return the first job.
	Key      string
	Priority int32
	// Inputs has the replies of the jobs in After added to the request. RunIfFailed has the
	// job run even if some of them fail.
	Inputs, RunIfFailed bool
	// After lists the jobs that this one depends on. It needs a WorkflowStore.
	After IDs
	// Group names the jobs of a service that run in order. It needs a GroupStore.
	Group string
	// Headers is a JSON object for the job's worker. A Store does not read it.
	Headers string
	// RunAt is when the job becomes Ready.
	RunAt time.Time
	// Expires is when the job leaves its present state: an unfinished one fails,
	// an outcome is closed, and a closed job's Key is forgotten.
	Expires time.Time
	// Retain is how long an outcome is kept, or a closed job's Key.
	Retain time.Duration
	// The rest is kept for the dispatcher.
	MaxAttempts         int
	Timeout             time.Duration
	Backoff, MaxBackoff time.Duration
}

// A Job is all that is known of a job but its request and reply. Times are
// kept to the microsecond.
type Job struct {
	Ref
	Service string
	State   State
	// Needed means that another job or a Schedule has depended on this one, and ReplyNeeded that
	// such a job had Inputs.
	Needed, ReplyNeeded bool
	// Released means that its dependencies have ended. Blocked means that it has failed
	// because one of them did, and waits again if that is retried.
	Released, Blocked bool
	Options
	// Finished is when the job became done or failed. It is zero if that is not known.
	Created, Finished time.Time
	History           History
	// Attempts counts the attempts that have ended, and Timeouts those of them
	// that timed out.
	Attempts, Timeouts int
	// Error is why the last attempt, or the job, failed.
	Error string
	// Node names the live node of a Shared that has leased the job, if any.
	Node string
	// Place, if set, replaces Order as the job's position in its queue. A job gets one when
	// its retry comes due or it stops Waiting, which puts it behind the jobs that are ready
	// already. A Store need not keep it, since without it the job only runs sooner.
	Place uint64

	digest uint64 // of the request, which tells a repeated Submit from a conflicting one
}

// Before reports whether j runs before other: higher priority first, then the
// one that joined the queue earlier.
func (j *Job) Before(other *Job) bool {
	switch {
	case j.Priority != other.Priority:
		return j.Priority > other.Priority
	case j.place() != other.place():
		return j.place() < other.place()
	}
	return j.Compare(other.Ref) < 0
}

func (j *Job) place() uint64 { return max(j.Place, j.Order) }

// Requeued reports whether a ready job may stand behind younger ones of its priority.
func (j *Job) Requeued() bool { return j.State == Ready && (j.Attempts > 0 || j.Place > 0) }

// AwaitsItsTime reports whether the job is held back until its RunAt, whatever else it waits for.
func (j *Job) AwaitsItsTime(now time.Time) bool {
	return j.State == Scheduled || j.State == Waiting && j.RunAt.After(now)
}

// Alarm is when the job needs an Advance, or zero.
func (j *Job) Alarm() time.Time {
	if j.State == Scheduled && (j.Expires.IsZero() || j.RunAt.Before(j.Expires)) {
		return j.RunAt
	}
	return j.Expires
}

// Expired reports whether the job's present state has run out.
func (j *Job) Expired(now time.Time) bool { return !j.Expires.IsZero() && !now.Before(j.Expires) }

// CompareIDs sorts UUIDs by their bytes.
func CompareIDs(a, b *uuid.UUID) int {
	if order := cmp.Compare(binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:])); order != 0 {
		return order
	}
	return bytes.Compare(a[8:], b[8:])
}
