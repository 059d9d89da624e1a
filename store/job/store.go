package job

import (
	"context"
	"time"

	"github.com/google/uuid"
)

// Defaults that all Stores share.
const (
	// DefaultMaxSize is how many bytes a Store may take.
	DefaultMaxSize = 16 << 30
	// DefaultKeyWindow is how long the Key of a closed job is remembered.
	DefaultKeyWindow = 24 * time.Hour
)

// A Store keeps jobs. Its methods are safe for concurrent use, and show a
// change only once it is durable.
type Store interface {
	// Apply starts to make the changes, and returns without waiting. Changes that have the
	// same ID or Key are made in order, also across calls. When the changes are durable, done
	// is called with one Result for each. It can be called on any goroutine, also before Apply
	// returns, and must not block.
	Apply(changes []Change, done func([]Result))
	// Watch arranges for report to be called after every group of changes, before the done
	// functions of that group. report must not block or modify the Event.
	Watch(report func(Event))

	// Job describes a job, or fails with ErrUnknown.
	Job(id uuid.UUID) (Job, error)
	// Request returns a job with its request, if it is unfinished or failed.
	Request(id uuid.UUID) (Job, [][]byte, error)
	// Reply returns a job with its reply, if it is done.
	Reply(id uuid.UUID) (Job, [][]byte, error)

	// Jobs lists a service's jobs in one state. The list starts after the given job, or with
	// the first if that is nil. Ready jobs are sorted by Job.Before. Jobs in other states are
	// sorted by Order, except that scheduled jobs that have had an attempt come before those
	// that have not.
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
	// Close completes the changes that Apply has already been given, and stops the Store.
	Close() error
}

// A Shared is a Store that several processes, called nodes, use at once.
//
// Job, Request, Reply and Lease wait for the network, and see every change that was
// acknowledged on any node. The lists, Census and Settings never wait, and can lag behind
// the changes of other nodes. Watch reports the changes of other nodes too, but may skip a
// state that the job has already left.
type Shared interface {
	Store
	// Node is this node's name, as Job.Node has it.
	Node() string
	// Lease returns a ready job with its request, and reserves the job for this node until ctx
	// ends, the job is no longer ready, or this node dies. During that time no other node can
	// lease, Postpone or Snooze the job, and Advance leaves it alone. Lease fails with ErrConflict if
	// another node has the job or it is not ready. An Event follows if that changes.
	Lease(ctx context.Context, ref Ref) (Job, [][]byte, error)
	// Leased lists the jobs that have a Node.
	Leased() []Job
	// Offline reports, without waiting, whether every call now fails with ErrUnavailable.
	Offline() bool
}

// A Result is the outcome of one Change.
type Result struct {
	// ID is the job's. After a duplicate Submit it is that of the original.
	ID uuid.UUID
	// Changed is false if the Change had nothing to do.
	Changed bool
	Err     error
}
