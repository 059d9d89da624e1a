// Package policy is how a broker learns about an application that runs on it.
//
// To a broker's routing core, service names and bodies are opaque. Whatever
// depends on their meaning, the core asks a Policy. Package tsppolicy has Titanic's.
package policy

import "github.com/titanicmq/titanic/curve"

// A Policy is called on the broker's goroutine, and must not block. Each body
// that it is given has at least one frame. Traits may be given only the first
// frames of a large one.
type Policy interface {
	// Traits says how a call is to be treated.
	Traits(service string, body [][]byte) Traits

	// Rejected is the reply to a call that is wrong, and would be wrong again.
	Rejected(why string) [][]byte
	// TooLarge says why a call is Rejected whose message, of so many bytes, is far past its MaxBody.
	TooLarge(bytes int64) string
	// Undelivered is the reply to a call that the broker had to give up.
	Undelivered(cause error) [][]byte

	// MayCall reports whether a key with limits may make a call.
	MayCall(limits curve.Limits, service string, body [][]byte) bool
	// MayWork reports whether a key with limits may register a worker.
	MayWork(limits curve.Limits, service string) bool
	// DispatcherService is one whose workers see every job. So those that may work for it may also dispatch jobs.
	DispatcherService() string
	// MaySee reports whether a key with limits may learn that a service has workers.
	MaySee(limits curve.Limits, service string) bool

	// MaxReply is the size of the largest reply to a request from the broker's own
	// process that is of any use, or zero if there is no limit.
	MaxReply() int
	// Failed reports whether a worker's reply says that it could not do the work.
	Failed(reply [][]byte) bool
	// Content returns the part of a request that is the same each time that it is tried.
	Content(request [][]byte) [][]byte
}

// Traits are the ways in which a call differs from a plain one. The zero value
// is a plain call.
type Traits struct {
	// HasStatus means that the service's replies begin with a status. So the broker
	// can answer with Rejected or Undelivered, where it would otherwise stay silent.
	HasStatus bool
	// Ordered calls of one client are answered in the order in which they came.
	Ordered bool
	// WaitsForPolls means that the call must not overtake a poll of the same client.
	WaitsForPolls bool
	// Poll says whether this call is itself a poll.
	Poll Poll
	// OnlyReads means that the call is of no use once its client has gone.
	OnlyReads bool
	// MaxBody, unless it is zero, is the size of the largest body that the service takes.
	MaxBody int
}

// A Poll is a small call whose reply can be large. To bound memory, the broker
// serves one poll of a client at a time, and none while the client has much to read.
type Poll int

// The kinds of poll.
const (
	NoPoll    Poll = iota
	QuickPoll      // it is answered at once
	LongPoll       // it is answered at once, or only when its reply exists
)
