// Package store keeps jobs and their states.
//
// The default Store, Ring, writes every change to a ringlog, which is the
// truth. One sync acknowledges a whole group of changes. A bbolt file indexes
// the log; it is brought up to date in the background, never holds a body, and
// is rebuilt from the log whenever it is missing or wrong.
package store

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
)

// A Store keeps jobs. Its methods are safe for concurrent use, and show a
// change only once it is durable.
type Store interface {
	// Apply makes changes, each after the earlier ones with its ID or Key, those
	// of earlier calls included. It does not block. When the changes are durable,
	// done gets one Result for each, on a goroutine of the Store's; it must not block.
	Apply(changes []Change, done func([]Result))
	// Watch has report called after every group of changes, before their done
	// functions. report must not block or change the Event.
	Watch(report func(Event))

	// Job describes a job, or fails with ErrUnknown.
	Job(id uuid.UUID) (Job, error)
	// Request returns a job with its request, if it is pending or failed.
	Request(id uuid.UUID) (Job, [][]byte, error)
	// Reply returns a job with its reply, if it is done.
	Reply(id uuid.UUID) (Job, [][]byte, error)

	// Jobs lists a service's jobs in one state, starting after the given one, or
	// with the first if that is nil. Ready jobs come in the order of Job.Before.
	// The others come by Order, but of scheduled jobs those with attempts first.
	Jobs(service string, state State, after *Job, limit int) ([]Job, error)
	// Alarms lists the jobs that have an Alarm, soonest first, paged like Jobs.
	Alarms(after *Job, limit int) ([]Job, error)
	// Census counts the jobs of each service that has any, or has Settings.
	Census() (map[string]Counts, error)
	// Settings returns a service's settings, which are zero until configured.
	Settings(service string) (Settings, error)

	// Done is closed when the Store has stopped, which it does by itself after
	// a failed write or sync. Close then returns the cause.
	Done() <-chan struct{}
	// Close finishes the changes that were already applied for.
	Close() error
}

// A Shared is a Store that several processes, its nodes, use at once. Job,
// Request, Reply and Lease wait for the network, and see every change that any
// node has had acknowledged. The lists, Census and Settings never wait, and can
// trail the changes of other nodes. Watch reports those too, and may leave out
// a state that the job has already left.
type Shared interface {
	Store
	// Node is this node's name, as Job.Node has it.
	Node() string
	// Lease is Request for a ready job, which no other node can lease until ctx
	// ends, the job leaves that state, or this node dies. Meanwhile Advance, and
	// other nodes' Postpone, leave it alone. Lease fails with ErrConflict if the
	// job is another node's or not ready; an Event follows if that changes.
	Lease(ctx context.Context, ref Ref) (Job, [][]byte, error)
	// Leased lists the jobs that have a Node.
	Leased() []Job
	// Offline reports, without waiting, whether every call now fails with ErrUnavailable.
	Offline() bool
}

// Errors of a Store, to be tested with errors.Is.
var (
	ErrUnknown  = errors.New("unknown job")
	ErrFull     = errors.New("store full")
	ErrTooLarge = errors.New("too large for the store")
	ErrConflict = errors.New("conflict")
	ErrDamaged  = errors.New("stored data is damaged")
	ErrClosed   = errors.New("the store is closed")
	// ErrUnavailable passes. A change that fails with it may have been made, or be made later.
	ErrUnavailable = errors.New("the store is not available")
)

// A Result is the outcome of one Change.
type Result struct {
	// ID is the job's. After a duplicate Submit it is that of the original.
	ID uuid.UUID
	// Changed is false if the Change had nothing to do.
	Changed bool
	Err     error
}

// An Event tells what a group of changes did.
type Event struct {
	// Jobs has each changed job as it was after the change.
	Jobs []*Job
	// Submitted has those of Jobs that are new.
	Submitted []*Job
	// Configured has the services whose Settings changed.
	Configured []string
	// Rebuilt means that earlier lists may have missed jobs, and that ready
	// jobs may be scheduled again, with their Alarm due.
	Rebuilt bool
}

// A State is a stage in a job's life. The values are part of the file format.
type State uint8

// The states of a job.
const (
	Scheduled State = 1 // waits for its time, or for a retry
	Ready     State = 2 // waits for a worker, or has one
	Done      State = 3 // has its reply
	Failed    State = 4 // was given up
	Closed    State = 5 // seen only in events, and in lists while its key is remembered

	absent     State = 0 // of an entry that does not exist
	configured State = 6 // of an entry that holds Settings
)

func (s State) String() string {
	return [...]string{"absent", "scheduled", "ready", "done", "failed", "closed", "configured"}[s]
}

// Pending reports whether a job in this state is still to be run.
func (s State) Pending() bool { return s == Scheduled || s == Ready }

func (s State) visible() bool { return s.Pending() || s == Done || s == Failed }

// A Ref names one job for good. An ID can be used again after a close; an
// Order is not.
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
	return compareIDs(&r.ID, &other.ID)
}

// Options are what a client may choose for a job. Zero means none.
type Options struct {
	// Key makes a second Submit to the same service return the first job.
	Key      string
	Priority int32
	// RunAt is when the job becomes Ready.
	RunAt time.Time
	// Expires is when the job leaves its present state: a pending one fails,
	// an outcome is closed, and a closed job's Key is forgotten.
	Expires time.Time
	// Retain is how long an outcome is kept, or a closed job's Key.
	Retain time.Duration
	// MaxAttempts and Timeout are kept for the dispatcher.
	MaxAttempts int
	Timeout     time.Duration
}

// A Job is all that is known of a job but its request and reply. Times are
// kept to the microsecond.
type Job struct {
	Ref
	Service string
	State   State
	Options
	Created time.Time
	// Attempts counts the attempts that have ended, and Timeouts those of them
	// that timed out.
	Attempts, Timeouts int
	// Error is why the last attempt, or the job, failed.
	Error string
	// Node names the live node of a Shared that has leased the job, if any.
	Node string
	// Place, if set, stands for Order in the queue. A job gets one when its retry
	// comes due, which puts it behind the jobs that were already waiting. A Store
	// need not keep it: without it the job only runs sooner.
	Place uint64

	digest uint64 // of the request, to tell a duplicate from a conflict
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

// Alarm is when the job needs an Advance, or zero.
func (j *Job) Alarm() time.Time {
	if j.State == Scheduled && (j.Expires.IsZero() || j.RunAt.Before(j.Expires)) {
		return j.RunAt
	}
	return j.Expires
}

// Expired reports whether the job's present state has run out.
func (j *Job) Expired(now time.Time) bool { return !j.Expires.IsZero() && !now.Before(j.Expires) }

// Settings control the dispatch of one service's jobs. Zero means no limit.
type Settings struct {
	Paused bool
	// Limit bounds the jobs in flight.
	Limit int
	// Rate bounds the attempts begun each second.
	Rate float64
	// Identify tells workers each job's UUID and attempt number.
	Identify bool
}
