package job

import "github.com/google/uuid"

// A Store may implement any of the interfaces in this file. Callers test for them.

// An Exporter is a Store whose whole content can be read, for a backup or a migration.
type Exporter interface {
	Store
	// Inventory names every Item, by Order.
	Inventory() ([]Ref, error)
	// Export returns an Item with its body, which is nil if it has none. It
	// fails with ErrUnknown if there is no such Item.
	Export(id uuid.UUID) (Item, [][]byte, error)
}

// A ReplySizer is a Store that knows a reply's size without reading it. A caller
// can then wait until it has the memory for a large one.
type ReplySizer interface {
	// ReplyUpTo is Reply, but fails with a *LargeReplyError if the reply, as it
	// is stored, has more than limit bytes.
	ReplyUpTo(id uuid.UUID, limit int) (Job, [][]byte, error)
}

// A RetryLister is a Store that can list the ready jobs that are being retried. A retry
// joins the back of its queue, so the oldest job need not be at the front.
type RetryLister interface {
	// Retries lists the first of a service's ready jobs that are Requeued, by Order.
	Retries(service string, limit int) ([]Job, error)
}

// A KeyCounter is a Store that reports the keys of closed jobs that it remembers. Its Jobs
// method lists those jobs under the state Closed.
type KeyCounter interface {
	// Keys describes the remembered keys of each service that has any.
	Keys() (map[string]Keys, error)
}

// A RunningKeeper is a Store that keeps a list of the jobs that workers are running, so that after a
// restart a server can wait for those workers. The list is only a hint, and is not synced.
type RunningKeeper interface {
	// KeepRunning replaces the list. It does not wait, and keeps the slice.
	KeepRunning(jobs []Ref)
	// Running returns the list, which is empty if it was lost.
	Running() []Ref
}

// A KeyFinder is a Store that can find a job by its Key.
type KeyFinder interface {
	// FindKey returns the job that has a service's key, which is Closed if only the key is
	// remembered. It fails with ErrUnknown if there is none.
	FindKey(service, key string) (Job, error)
}

// A WorkflowStore is a Store that takes jobs with After, and Schedules. Its own methods
// do not wait for the network, so those of a Shared can lag.
type WorkflowStore interface {
	Exporter
	// Peek returns an Item without its body. That of an unknown ID does not exist.
	Peek(id uuid.UUID) (Item, error)
	// Dependents lists the jobs that await the given one. The list starts after a Ref, and is
	// sorted by Ref.Compare.
	Dependents(id uuid.UUID, after Ref, limit int) ([]Ref, error)
	// Unsettled lists the Items for which IsUnsettled holds, paged like Dependents.
	Unsettled(after Ref, limit int) ([]Ref, error)
	// Schedules lists the Schedules whose names come after the given one, by name.
	Schedules(after string, limit int) ([]Schedule, error)
}

// A GroupStore is a Store that takes jobs with a Group.
type GroupStore interface {
	// Group lists the first of a group's unfinished jobs: those that are Ready, then the Scheduled
	// and then the Waiting, each by Order. The list starts with those in the given state.
	Group(service, group string, from State, limit int) ([]Job, error)
	// NextGroup returns the first of a service's groups with unfinished jobs that follows
	// the given one, in an order of the Store's choosing. "" comes before and after all.
	NextGroup(service, after string) (string, error)
}
