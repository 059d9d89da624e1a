// Package job is the model of Titanic's jobs and the rules for changing them. It
// does no I/O, and knows nothing of how jobs are stored.
//
// A [Job] is in one [State] at a time. It is altered only by a [Change], such as
// [Submit] or [Finish], which a [Store] applies.
//
// Programs that use a store can import package store alone, which has an alias for
// most of these types. This package is for those who write a Store. For each Change
// a Store does the following, and so behaves like every other:
//
//  1. It calls [ScopeOf] to learn which stored Items the Change depends on.
//  2. It looks those up, and puts them into a [Situation].
//  3. It calls [Decide], which returns the new [Item] and what happens to its body.
//  4. It makes that durable, provided that the Situation still holds.
//
// A [WorkflowStore] does a little more, which dependency.go describes.
//
// Package storetest has the tests that a Store must pass.
package job
