// Package store keeps jobs and their states.
//
// A [Store] holds each [Job] with its request or reply. Jobs are altered by passing
// changes, such as [Submit], [Finish] and [Close], to its Apply method.
//
// The default Store is a [Ring], which [Open] returns. It writes every change to a
// circular log, and one sync acknowledges a whole group of changes. The log is the
// truth. A bbolt file indexes it; that file is brought up to date in the background,
// never holds a body, and is rebuilt from the log whenever it is missing or wrong.
// [OpenMemory] returns a Ring that keeps nothing on disk.
//
// [Ring.Backup] and [Restore] copy a store, [Check] and [Repair] deal with damage, and
// [Migrate] moves jobs from one Store to another.
//
// The types that describe jobs and changes are aliases. Their fields and methods are
// documented in package [github.com/titanicmq/titanic/store/job].
package store
