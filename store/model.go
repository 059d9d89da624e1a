package store

import "github.com/titanicmq/titanic/store/job"

// This file gives the names of package job to the users of a store.

// A Store keeps jobs. Apply changes them, and Job, Request, Reply, Jobs, Alarms, Census
// and Settings read them. Its methods are safe for concurrent use, and show a change only
// once it is durable. See [job.Store].
type Store = job.Store

// A Shared is a Store that several processes, called nodes, use at once. See [job.Shared].
type Shared = job.Shared

// An Exporter is a Store whose whole content can be read, for a backup or a migration. See
// [job.Exporter].
type Exporter = job.Exporter

// A ReplySizer is a Store that knows a reply's size without reading it. See
// [job.ReplySizer].
type ReplySizer = job.ReplySizer

// A RetryLister is a Store that can list the ready jobs that are being retried. See
// [job.RetryLister].
type RetryLister = job.RetryLister

// A KeyCounter is a Store that reports the keys of closed jobs that it remembers. See
// [job.KeyCounter].
type KeyCounter = job.KeyCounter

// A RunningKeeper is a Store that keeps a list of the running jobs across a restart. See
// [job.RunningKeeper].
type RunningKeeper = job.RunningKeeper

// A KeyFinder is a Store that can find a job by its Key. See [job.KeyFinder].
type KeyFinder = job.KeyFinder

// A WorkflowStore is a Store that takes jobs with dependencies, and Schedules. See
// [job.WorkflowStore].
type WorkflowStore = job.WorkflowStore

// A GroupStore is a Store that takes jobs with a Group. See [job.GroupStore].
type GroupStore = job.GroupStore

// A Job is all that is known of a job but its request and reply: its Ref, Service, State,
// Options, attempts and last Error. See [job.Job].
type Job = job.Job

// A Ref identifies one job for all time, by its ID and its Order of submission. See
// [job.Ref].
type Ref = job.Ref

// Options are what a client may choose for a job, such as its Key, Priority and RunAt.
// See [job.Options].
type Options = job.Options

// IDs is a list of UUIDs that can be compared. See [job.IDs].
type IDs = job.IDs

// An Attempt is one run of a job that has ended. See [job.Attempt].
type Attempt = job.Attempt

// Settings control the dispatch of one service's jobs, and give defaults for their Options.
// See [job.Settings].
type Settings = job.Settings

// A Schedule makes a job at each of its ticks. See [job.Schedule].
type Schedule = job.Schedule

// Counts are how many jobs a service has that are Scheduled, Ready, Waiting, Done and Failed. See
// [job.Counts].
type Counts = job.Counts

// Keys describes the remembered keys of one service's closed jobs. See [job.Keys].
type Keys = job.Keys

// A Result is the outcome of one Change: the job's ID, whether it Changed, and any Err.
// See [job.Result].
type Result = job.Result

// An Event tells a watcher what a group of changes did. See [job.Event].
type Event = job.Event

// A State is a stage in a job's life. See [job.State].
type State = job.State

// The states of a job.
const (
	Scheduled State = job.Scheduled // waits for its time, or for a retry
	Ready     State = job.Ready     // waits for a worker, or has one
	Done      State = job.Done      // has its reply
	Failed    State = job.Failed    // was given up
	Closed    State = job.Closed    // seen only in events, and in lists while its key is remembered
	Waiting   State = job.Waiting   // waits for its dependencies, or for its turn in its group
	Kept      State = job.Kept      // is closed, but its outcome is still needed; only a WorkflowStore shows it
)

// MaxName bounds the bytes of a service name and of a key. It is 255.
const MaxName = job.MaxName

// Errors of a Store, to be tested with errors.Is.
var (
	ErrUnknown  = job.ErrUnknown  // there is no such job
	ErrFull     = job.ErrFull     // there is no room now; closing jobs makes some
	ErrTooLarge = job.ErrTooLarge // it would not fit even into an empty Store
	ErrConflict = job.ErrConflict // the change contradicts what the Store has
	ErrDamaged  = job.ErrDamaged  // stored data cannot be read
	ErrClosed   = job.ErrClosed   // the Store has stopped
	// ErrUnavailable is temporary. A change that fails with it may have been made, or
	// may still be made later.
	ErrUnavailable = job.ErrUnavailable
)

// A LargeReplyError means that a reply is over the limit given to ReplyUpTo. See
// [job.LargeReplyError].
type LargeReplyError = job.LargeReplyError

// A Change is a request to alter a Store, such as a Submit, Finish or Close. Those for
// dependencies, groups and Schedules are in package job alone. See [job.Change].
type Change = job.Change

// Submit adds a job with an ID, a Service, Options and a Request. Repeating it changes
// nothing. See [job.Submit].
type Submit = job.Submit

// Finish stores the Reply of the job that its Ref names, unless that job has an outcome
// already. See [job.Finish].
type Finish = job.Finish

// Postpone counts a failed attempt, and schedules the next for Until. See [job.Postpone].
type Postpone = job.Postpone

// Snooze schedules a job again for Until, and counts no attempt. See [job.Snooze].
type Snooze = job.Snooze

// RunNow ends a job's wait for its time or its next retry. See [job.RunNow].
type RunNow = job.RunNow

// Fail counts a failed attempt, and gives the job up. See [job.Fail].
type Fail = job.Fail

// Cancel fails an unfinished job, and counts no attempt. See [job.Cancel].
type Cancel = job.Cancel

// Advance does what a job's Alarm calls for, if that is due. See [job.Advance].
type Advance = job.Advance

// Retry makes a failed job ready again. See [job.Retry].
type Retry = job.Retry

// Close removes a job in any state. It succeeds for an unknown job. See [job.Close].
type Close = job.Close

// Purge is Close for a job that is still in the state in which it was listed. See
// [job.Purge].
type Purge = job.Purge

// Configure edits a service's Settings. See [job.Configure].
type Configure = job.Configure

// TakeTurn asks whether a service's Rate allows an attempt now. See [job.TakeTurn].
type TakeTurn = job.TakeTurn

// Overdraw wraps the Finish, Postpone or Fail of a job for which a Store had no room, and
// lets a Ring grow past its MaxSize for it. See [job.Overdraw].
type Overdraw = job.Overdraw

// The rest is for those who write a Store. They can also import package job alone.

// An Item is what a Store keeps under one ID, apart from the body: a job, what is left of a
// closed job, a service's Settings, or a Schedule. See [job.Item].
type Item = job.Item

// A KeyTally helps a Store to be a KeyCounter without reading its keys. See
// [job.KeyTally].
type KeyTally = job.KeyTally

// A Scope names the Items that a Change depends on. See [job.Scope].
type Scope = job.Scope

// A Situation is all that Decide needs to know about a Store. See [job.Situation].
type Situation = job.Situation

// A Decision is what a Change does in a Situation. See [job.Decision].
type Decision = job.Decision

// An Effect is what a Decision does to an Item and its body. See [job.Effect].
type Effect = job.Effect

// The effects.
const (
	Unchanged   Effect = job.Unchanged   // does nothing
	WithBody    Effect = job.WithBody    // replaces the Item and its body
	KeepBody    Effect = job.KeepBody    // replaces the Item, and keeps its body
	WithoutBody Effect = job.WithoutBody // replaces the Item, and drops its body
	Forget      Effect = job.Forget      // drops the Item and its body
	Volatile    Effect = job.Volatile    // as KeepBody, but follows from the time, so it need not be stored
)

// ScopeOf returns the Scope of a Change.
func ScopeOf(c Change) Scope { return job.ScopeOf(c) }

// Decide applies the rules to a Change, and has no side effects. Its error belongs in
// the Result. The Store must make the Decision durable only if the Situation still holds.
func Decide(c Change, s Situation) (Decision, error) { return job.Decide(c, s) }
